//! Offline proofs, and each way of tampering with one.

use bftlog_core::{Authentic, BrokenRule, Network, Proof, ProofError, Rejection, Verifier};
use serde_json::{Value, json};

use crate::story::{key, log_of, replica_of, sign, sign_fields};

/// A first message, and two successors of it.
fn fork() -> [Authentic; 3] {
    let first = sign(0, None, &[], "");
    let [left, right] = ["left", "right"].map(|payload| sign(0, Some(&first), &[], payload));
    [first, left, right]
}

fn prove(a: &Authentic, b: &Authentic) -> Result<Proof, ProofError> {
    Proof::new(&Verifier::new(Network::default()), [a.signed_header(), b.signed_header()])
}

fn tampered(change: impl FnOnce(&mut Value)) -> Result<Proof, ProofError> {
    let [_, left, right] = fork();
    let mut json = serde_json::to_value(prove(&left, &right).unwrap()).unwrap();
    change(&mut json);
    let verdict = Proof::from_json(&json.to_string());
    assert_eq!(serde_json::from_value::<Proof>(json).ok(), verdict.clone().ok());
    verdict
}

#[test]
fn a_replicas_proof_holds_its_witnesses_shows_no_payload_and_verifies_alone() {
    let (network, author) = (Network::default(), key(0).author());
    assert_eq!(replica_of(&fork()[..2]).proof(&network, &author), Ok(None));
    let replica = replica_of(&fork());
    let proof = replica.proof(&network, &author).unwrap().unwrap();
    assert_eq!(Some(proof.ids()), replica.frontier().get(&author).unwrap().state().forks);
    assert_eq!((proof.author(), proof.seq()), (author, 2));

    let json = serde_json::to_value(&proof).unwrap();
    assert_eq!((&json["bftlog"], &json["network"]), (&json!(1), &json!("default")));
    assert!((0..2).all(|index| json["fork"][index].get("payload").is_none()));
    assert_eq!(Proof::from_json(&format!("{json:#}")), Ok(proof));
}

#[test]
fn changing_any_field_of_either_message_breaks_the_proof() {
    let (other, hash) = (sign(1, None, &[], ""), json!("ab".repeat(32)));
    let changes = [
        ("author", json!(other.header().author), Rejection::BadSignature),
        ("author", json!("00".repeat(32)), Rejection::BadKey),
        ("seq", json!(3), Rejection::BadSignature),
        ("prev", hash.clone(), Rejection::BadSignature),
        ("prev", Value::Null, Rejection::BadSignature),
        ("deps", json!([other.reference()]), Rejection::BadSignature),
        ("deps", json!(vec![other.reference(); 257]), Rejection::TooManyDeps(257)),
        ("payload_len", json!(0), Rejection::BadSignature),
        ("payload_len", json!(u32::MAX), Rejection::PayloadTooLarge(u32::MAX.into())),
        ("payload_hash", hash.clone(), Rejection::BadSignature),
        ("signature", json!(other.signature()), Rejection::BadSignature),
        ("id", hash, Rejection::WrongId),
    ];
    for index in 0..2 {
        for (field, value, rejection) in changes.clone() {
            let verdict = tampered(|json| json["fork"][index][field] = value);
            assert_eq!(verdict, Err(ProofError::Rejected(index + 1, rejection)), "{field}");
        }
    }
}

#[test]
fn a_proof_holds_on_its_own_network_alone() {
    let verdict = tampered(|json| json["network"] = json!("staging"));
    assert_eq!(verdict, Err(ProofError::Rejected(1, Rejection::BadSignature)));

    let staging = key(0).sign(&Network::new("staging"), None, vec![], b"").unwrap();
    assert_eq!(prove(&fork()[0], &staging), Err(ProofError::Rejected(2, Rejection::BadSignature)));
}

#[test]
fn a_proof_of_another_shape_or_version_is_malformed() {
    let changes: [fn(&mut Value); 5] = [
        |json| json["bftlog"] = json!(2),
        |json| json["network"] = Value::Null,
        |json| json["fork"] = json!([json["fork"][0]]),
        |json| json["fork"] = json!([json["fork"][0], json["fork"][1], json["fork"][0]]),
        |json| json["fork"][0]["signature"] = json!("abc"),
    ];
    for change in changes {
        assert!(matches!(tampered(change), Err(ProofError::Malformed(_))));
    }
}

#[test]
fn honest_messages_prove_nothing_however_they_are_spelt() {
    let (log, [_, left, right]) = (log_of(0, 2), fork());
    assert_eq!(prove(&log[0], &log[1]), Err(ProofError::DifferentPlaces("seq")));
    assert_eq!(prove(&log[0], &log_of(1, 1)[0]), Err(ProofError::DifferentPlaces("author")));
    let cousins = [left, right].map(|prev| sign(0, Some(&prev), &[], ""));
    assert_eq!(prove(&cousins[0], &cousins[1]), Err(ProofError::DifferentPlaces("prev")));

    let first = serde_json::to_value(&*log[0]).unwrap();
    let mut respelt = first.clone();
    respelt["prev"] = json!("00".repeat(32));
    respelt["signature"] = json!(log[0].signature().to_string().to_uppercase());
    let verdict = tampered(|json| json["fork"] = json!([first, respelt]));
    assert_eq!(verdict, Err(ProofError::SameMessage));
}

#[test]
fn an_invalid_message_is_no_witness() {
    let [first, left, _] = fork();
    let invalid = sign(0, Some(&first), &[&first], "");
    assert_eq!(prove(&left, &invalid), Err(ProofError::Invalid(2, BrokenRule::DepOnSelf)));
    let [a, b] = ["a", "b"].map(|payload| sign_fields(0, 2, None, vec![], payload));
    assert_eq!(prove(&a, &b), Err(ProofError::Invalid(1, BrokenRule::MissingPrev)));
}

#[test]
fn an_offline_proof_is_kept_until_the_log_itself_shows_the_fork() {
    let (messages, author) = (fork(), key(0).author());
    let proof = prove(&messages[1], &messages[2]).unwrap();
    let mut replica = replica_of([]);
    assert!(replica.keep_offline_proof(proof.clone()));
    assert!(replica.has_forked(&author) && replica.frontier().get(&author).is_none());
    assert_eq!(replica.proof(&Network::default(), &author), Ok(Some(proof.clone())));

    for message in &messages {
        replica.admit(message).unwrap();
    }
    assert!(replica.has_forked(&author) && replica.offline_proofs().is_empty());
    assert!(!replica.keep_offline_proof(proof));
}
