//! Receipts, as a verifier with nothing but a quorum sees them.

use bftlog_core::{
    Authentic, Network, Verifier,
    settlement::{Acknowledgement, Quorum, Receipt, ReceiptError},
};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    settlement::{NOTARIES, forged, keys_of, notarise, quorum, receipt},
    story::{key, log_of, replica_of, sign},
};

const VECTORS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/receipts.json");

/// The receipt for the fifth of six messages, which were acknowledged with five of another log.
fn sample() -> Value {
    let (mut log, other) = (log_of(1, 4), log_of(2, 5));
    log.push(sign(1, log.last(), &[&other[0]], "pay Bob 10"));
    log.push(sign(1, log.last(), &[], "a secret"));
    let mut replica = replica_of(&log[..1]);
    notarise(&mut replica, &NOTARIES[..2]);
    other.iter().chain(&log).for_each(|message| _ = replica.admit(message).unwrap());
    notarise(&mut replica, &NOTARIES);
    json!(receipt(&replica, &log[4]).unwrap())
}

fn settled_by(message: &Authentic, notaries: &[u32]) -> Receipt {
    let mut replica = replica_of([message]);
    notarise(&mut replica, notaries);
    receipt(&replica, message).unwrap()
}

fn verdict(receipt: &Value, quorum: &Quorum) -> Result<Value, ReceiptError> {
    let receipt = Receipt::from_json(&receipt.to_string())?;
    Ok(receipt.verify(quorum)?.iter().map(|it| json!(it.notary())).collect())
}

/// The JSON pointer of every string, number and null.
fn scalars(value: &Value, at: String) -> Vec<String> {
    match value {
        Value::Array(items) => {
            (0..).zip(items).flat_map(|(index, it)| scalars(it, format!("{at}/{index}"))).collect()
        }
        Value::Object(fields) => {
            fields.iter().flat_map(|(name, it)| scalars(it, format!("{at}/{name}"))).collect()
        }
        _ => vec![at],
    }
}

/// Changes a scalar to another of its kind.
fn altered(mut receipt: Value, pointer: &str) -> Value {
    let value = receipt.pointer_mut(pointer).unwrap();
    *value = match &*value {
        Value::Number(number) => json!(number.as_u64().unwrap() + 1),
        Value::String(text) => json!(format!("{}{}", u8::from(text.starts_with('0')), &text[1..])),
        _ => json!("11".repeat(32)),
    };
    receipt
}

fn edited(edit: impl FnOnce(&mut Value)) -> Value {
    let mut receipt = sample();
    edit(&mut receipt);
    receipt
}

/// A receipt whose notaries have the message in their trees, but depend on `tip`.
fn with_dependency_on(tip: &Authentic, message: &Authentic) -> Value {
    let covered = [message.reference()];
    let part = |notary: &u32| {
        let signed = forged(*notary, None, tip, &covered);
        let verifier = Verifier::new(Network::default());
        let honest =
            Acknowledgement::new(&forged(*notary, None, message, &covered), &covered, &covered[0]);
        let honest = Receipt::new(&verifier, message.signed_header(), None, vec![honest.unwrap()]);
        let mut part = json!(honest.unwrap())["acknowledgements"][0].take();
        part["header"] = json!(*signed);
        part["header"].as_object_mut().unwrap().remove("payload");
        part
    };
    let mut receipt = json!(settled_by(message, &NOTARIES));
    receipt["acknowledgements"] = NOTARIES[..3].iter().map(part).collect();
    receipt
}

/// Each case with its name, and whether it is settled for three of the four notaries.
fn cases() -> Vec<(&'static str, Value, bool)> {
    let remove = |from: &mut Value, field| _ = from.as_object_mut().unwrap().remove(field);
    let (lone, rival) = (sign(1, None, &[], "pay Bob"), sign(1, None, &[], "pay Eve"));
    let alter = |pointer| altered(sample(), pointer);
    vec![
        ("a message among others", sample(), true),
        ("a message alone, with empty paths", json!(settled_by(&lone, &NOTARIES)), true),
        ("its rival, with two notaries in common", json!(settled_by(&rival, &NOTARIES[1..])), true),
        ("the payload left out", edited(|it| remove(&mut it["message"], "payload")), true),
        ("the id left out", edited(|it| remove(&mut it["message"], "id")), true),
        ("acknowledgements without their ids", with_dependency_on(&lone, &lone), true),
        ("acknowledgements that depend on a rival", with_dependency_on(&rival, &lone), false),
        (
            "too few notaries",
            edited(|it| _ = it["acknowledgements"].as_array_mut().unwrap().pop()),
            false,
        ),
        (
            "a notary twice",
            edited(|it| it["acknowledgements"][2] = it["acknowledgements"][0].clone()),
            false,
        ),
        ("another version", alter("/bftlog"), false),
        ("another network", alter("/network"), false),
        ("another payload", alter("/message/payload"), false),
        ("another id", alter("/message/id"), false),
        ("another clock", alter("/acknowledgements/0/clock_ms"), false),
        ("another count", alter("/acknowledgements/1/count"), false),
        ("another index", alter("/acknowledgements/1/index"), false),
        ("another path", alter("/acknowledgements/2/path/0"), false),
        ("another signature", alter("/acknowledgements/2/header/signature"), false),
    ]
}

#[test]
fn changing_any_field_of_a_receipt_fails() {
    let (receipt, quorum) = (sample(), quorum());
    assert_eq!(verdict(&receipt, &quorum), Ok(json!(keys_of(&NOTARIES[..3]))));
    let pointers = scalars(&receipt, String::new());
    assert!(pointers.len() > 60, "{pointers:?}");
    for pointer in pointers {
        assert!(verdict(&altered(receipt.clone(), &pointer), &quorum).is_err(), "{pointer}");
    }
}

#[test]
fn a_receipt_shows_one_payload_and_holds_without_it() {
    assert_eq!(sample().to_string().matches("\"payload\"").count(), 1);
    let receipt = Receipt::deserialize(sample()).unwrap();
    assert_eq!(receipt.payload(), Some(&b"pay Bob 10"[..]));
    let bare = json!(receipt.without_payload());
    assert!(!bare.to_string().contains("\"payload\"") && verdict(&bare, &quorum()).is_ok());
}

#[test]
fn only_the_verifiers_own_notaries_count_and_each_once() {
    let strangers = Quorum::new(keys_of(&[101, 102, 7, 8]), None).unwrap();
    let too_few = verdict(&sample(), &strangers);
    assert!(matches!(too_few, Err(ReceiptError::TooFew { found: 2, threshold: 3, .. })));
    let twice = edited(|it| it["acknowledgements"][2] = it["acknowledgements"][0].clone());
    assert_eq!(verdict(&twice, &quorum()), Err(ReceiptError::Repeated(key(101).author())));
}

#[test]
fn receipts_for_rivals_name_the_notaries_that_signed_both() {
    let [bob, eve] = ["pay Bob", "pay Eve"].map(|payload| sign(1, None, &[], payload));
    let (first, second) = (settled_by(&bob, &NOTARIES[..3]), settled_by(&eve, &NOTARIES[1..]));
    assert_eq!(first.conflict(&second), Some(keys_of(&NOTARIES[1..3])));
    assert_eq!(first.conflict(&settled_by(&bob, &NOTARIES[1..])), None);
    assert_eq!(first.conflict(&settled_by(&sign(2, None, &[], ""), &NOTARIES)), None);
}

/// Other implementations check themselves against the file. `BFTLOG_WRITE_VECTORS=1` rewrites it.
#[test]
fn the_published_vectors_are_what_this_release_makes_and_decides() {
    let case = |(name, receipt, is_settled): (&str, Value, bool)| {
        let by = verdict(&receipt, &quorum());
        assert_eq!(by.is_ok(), is_settled, "{name}: {by:?}");
        json!({ "name": name, "receipt": receipt, "by": by.ok() })
    };
    let vectors = json!({
        "quorum": quorum(),
        "cases": cases().into_iter().map(case).collect::<Value>(),
        "conflicts": [{ "cases": [1, 2], "notaries": keys_of(&NOTARIES[1..3]) }],
    });
    if std::env::var_os("BFTLOG_WRITE_VECTORS").is_some() {
        // One case to a line.
        let text = vectors.to_string().replace("{\"by\"", "\n{\"by\"");
        std::fs::write(VECTORS, text + "\n").unwrap();
    }
    let published: Value = serde_json::from_slice(&std::fs::read(VECTORS).unwrap()).unwrap();
    assert!(published == vectors, "the vectors differ");
}
