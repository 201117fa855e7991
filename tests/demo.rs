//! `demo`.

use std::path::Path;

use serde_json::Value;

use crate::harness::*;

/// A demo with this directory for its temporary files, and a home in it that must not appear.
fn demo(directory: &Path) -> Invocation {
    bftlog(["demo"]).env("TMPDIR", directory).env("BFTLOG_HOME", directory.join("home"))
}

#[test]
fn the_demo_converges_on_a_fork_then_on_an_earlier_one_and_leaves_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let events: Vec<Value> = demo(directory.path()).list();
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);

    for node in ["alice", "bob", "carol"] {
        let views: Vec<_> = events.iter().filter(|event| event["node"] == node).collect();
        let state = |view: &&Value| {
            Some((view["log"]["phase"].as_str()?.to_owned(), view["log"]["seq"].as_u64()?))
        };
        let states: Vec<_> = views.iter().filter_map(state).collect();
        let expected = [("growing", 4), ("forked", 3), ("forked", 1)];
        assert_eq!(states, expected.map(|(phase, seq)| (phase.to_owned(), seq)), "of {node}");
    }
    let agreement = events.iter().rfind(|event| event["digest"].is_string()).unwrap();
    assert_eq!(agreement["nodes"], serde_json::json!(["alice", "bob", "carol"]));

    let proof = &events.iter().find(|event| event["proof"].is_object()).unwrap()["proof"];
    assert_eq!(bftlog(["verify", "-"]).input(proof.to_string()).json::<Value>()["seq"], 2);

    let found = events.iter().map(|event| &event["settlement"]).filter(|it| it.is_object());
    let found: Vec<_> = found.map(|it| (it["settled"] == true, it["is_dead"] == true)).collect();
    assert_eq!(found, [(true, false), (true, true), (false, true)]);
    let last = events.last().unwrap();
    let receipt = bftlog_client::Receipt::from_json(&last["receipt"].to_string()).unwrap();
    receipt.verify(&serde_json::from_value(last["quorum"].clone()).unwrap()).unwrap();
    assert_eq!(receipt.payload(), Some(&b"pay Bob 10"[..]));
}

#[test]
fn the_demo_tells_people_that_the_proof_holds() {
    let directory = tempfile::tempdir().unwrap();
    let finished = demo(directory.path()).run().expect(0);
    assert_mentions(&finished.text(), &["forked", "(dead)", "The proof holds", "signature"]);
    assert_mentions(&finished.text(), &["not settled", "The receipt holds", "pay Bob 10"]);
    assert_eq!(finished.stderr, "");
}

#[test]
fn an_interrupted_demo_leaves_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let running = demo(directory.path()).spawn();
    running.wait_to_print("listens");
    let finished = running.end_with(Signal::INT);
    assert!(finished.status.code().is_some(), "it did not end by its own hand");
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}
