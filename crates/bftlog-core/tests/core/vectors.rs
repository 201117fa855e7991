//! Conformance with cases from a second implementation.

use bftlog_core::{
    Digest, Message, Network, Policy, SecretKey, Verifier,
    json::{LogRecord, MessageRecord},
};
use rand::RngExt;
use serde::Deserialize;
use serde_json::Value;

use crate::{
    oracle::Oracle,
    story::{for_seeds, import, replica_of, shuffled, states},
};

#[derive(Deserialize)]
struct Vectors {
    network: String,
    encodings: Vec<Encoding>,
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Encoding {
    secret_key: Digest,
    header: String,
    digest: Digest,
    message: Value,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    messages: Vec<Value>,
    frontier: Value,
}

fn vectors() -> (Vectors, Network) {
    let vectors: Vectors = serde_json::from_str(include_str!("../vectors.json")).unwrap();
    assert_eq!((vectors.encodings.len(), vectors.cases.len()), (2, 28));
    let network = Network::new(&vectors.network);
    (vectors, network)
}

fn check(case: &Case, network: &Network, order: &[Value], batch: usize) {
    let verifier = Verifier::new(network.clone());
    let decoded: Vec<Message> = order.iter().map(|it| Message::deserialize(it).unwrap()).collect();
    let verdicts = decoded.chunks(batch).flat_map(|batch| verifier.verify_batch(batch.to_vec()));
    let authentic: Vec<_> = verdicts.flatten().collect();

    let mut replica = replica_of([]);
    import(&mut replica, &Policy::default(), &authentic);
    let logs: Vec<_> = states(&replica).into_iter().map(LogRecord::from).collect();
    assert_eq!(serde_json::to_value(logs).unwrap(), case.frontier, "{}", case.name);
    assert_eq!(Oracle::of(&authentic).frontier(), states(&replica), "oracle: {}", case.name);
}

#[test]
fn signing_gives_the_bytes_and_the_json_of_each_encoding() {
    let (vectors, network) = vectors();
    for encoding in vectors.encodings {
        let record = MessageRecord::deserialize(&encoding.message).unwrap();
        let key = SecretKey::from_bytes(*encoding.secret_key.as_bytes());
        let signed = key.sign(&network, None, record.deps, &record.payload).unwrap();

        let header = signed.header().encode();
        assert_eq!(hex::encode(&header), encoding.header);
        assert_eq!(network.digest(&header), encoding.digest);
        let json = serde_json::to_value(MessageRecord::new(&signed, signed.id())).unwrap();
        assert_eq!(json, encoding.message);
        let bytes = [&header[..], record.signature.as_bytes(), &record.payload].concat();
        assert_eq!(signed.as_bytes(), &bytes);
    }
}

#[test]
fn every_case_reaches_its_frontier_in_order_one_by_one_and_in_one_batch() {
    let (vectors, network) = vectors();
    for case in &vectors.cases {
        check(case, &network, &case.messages, 1);
        check(case, &network, &case.messages, usize::MAX);
    }
}

#[test]
fn every_case_reaches_its_frontier_shuffled_and_repeated_in_batches_of_any_size() {
    let (vectors, network) = vectors();
    for_seeds(0..8, |rng| {
        for case in &vectors.cases {
            check(case, &network, &shuffled(rng, &case.messages), 1);
            // Short batches are checked one by one, so repeats take small cases down the other path.
            let repeated = shuffled(rng, &[&case.messages[..]; 4].concat());
            check(case, &network, &repeated, rng.random_range(2..=32));
        }
    });
}
