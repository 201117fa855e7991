//! The Python example, against a real node. The ledger is tested as an example of bftlog-client.

use crate::harness::*;

fn inbox(node: &Daemon) -> Invocation {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/inbox.py");
    let python = Invocation::of("python3").args(["-I", "-X", "utf8", script]);
    python.arg(&node.home).arg(node.scratch("cursor"))
}

#[test]
fn the_python_example_appends_and_prints_each_event_once_across_a_restart() {
    let mut node = Daemon::start();
    let (me, mut liar) = (node.author(), Forger::new(1));
    assert_eq!(inbox(&node).arg("héllo").ok(), format!("{me:.8}:1 'héllo'\n"));
    assert_eq!(node.payloads(me), ["héllo"]);
    assert_eq!(inbox(&node).ok(), "");

    node.import([&liar.write("one"), &liar.clone().write("\x1b[2J"), &liar.write("two")]);
    node.restart();
    let events = [":1 'one'", ":2 '\\x1b[2J'", ":2 'two'", " forked after message 1"];
    let expected = events.map(|event| format!("{:.8}{event}\n", liar.author())).concat();
    assert_eq!(inbox(&node).ok(), expected);
}

#[test]
fn the_python_example_explains_a_refusal_and_a_missing_node() {
    let mut node = Daemon::start();
    node.file("cursor", "nonsense");
    assert_mentions(&inbox(&node).run().expect(1).stderr, &["the node refused", "cursor"]);
    node.stop();
    assert_mentions(&inbox(&node).run().expect(1).stderr, &["is a node running"]);
}
