//! Local names for authors.

use bftlog_client::{MessageRecord, api};
use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn a_name_works_as_an_author_is_shown_in_tables_and_outlives_a_restart() {
    let (mut node, mut author) = (Daemon::start(), Forger::new(1));
    let key = author.author();
    let named: Value = node.cli(["name", &key.to_string(), "Zoë B"]).json();
    assert_eq!(named, json!({"author": key, "name": "Zoë B"}));
    assert_eq!(node.cli(["follow", "Zoë B"]).json::<api::Policy>().follow, [key]);
    let log = author.write_many("m", 2);
    node.import(&log);
    node.restart();

    assert_eq!(node.cli(["names"]).list::<Value>(), [named]);
    assert_eq!(node.payloads("Zoë B"), ["m 1", "m 2"]);
    assert_eq!(node.cli(["show", "Zoë B"]).json::<MessageRecord>().seq, 2);
    let reply: MessageRecord = node.cli(["append", "re", "--dep", "Zoë B:1"]).json();
    assert_eq!(reply.deps, [log[0].reference()]);
    for command in [
        "names",
        "frontier",
        "history me",
        "show me",
        "graph",
        "graph --dot",
        "policy",
        "watch --cursor start --until-now",
    ] {
        assert_mentions(&node.cli(command.split(' ')).ok(), &["Zoë B"]);
    }

    node.cli(["name", "Zoë B", "zoe"]).ok();
    node.cli(["log", "Zoë B"]).fails_as_misuse(&["bftlog names"]);
    assert_mentions(&node.cli(["log", "zoe"]).ok(), &["zoe:1", "zoe:2"]);
    node.cli(["name", "zoe", "--remove"]).ok();
    node.cli(["name", &key.to_string(), "--remove"]).fails(&["has no name"]);
    assert_eq!(node.cli(["names", "--json"]).ok(), "");
}

#[test]
fn a_name_cannot_be_mistaken_for_anything_else() {
    let (node, [mut first, mut second]) = (Daemon::start(), [1, 2].map(Forger::new));
    node.import([&first.write("first"), &second.write("second")]);
    let name = |author: &Forger, name: &str| node.cli(["name", &author.author().to_string(), name]);
    for bad in ["me", "a:1", "deadbeef", " ", &"x".repeat(257)] {
        name(&first, bad).fails_as_misuse(&["name"]);
    }
    // A stranger whose key starts with a name does not take it over.
    let prefix = format!("{:.3}", second.author());
    name(&first, &prefix).ok();
    assert_eq!(node.payloads(&prefix), ["first"]);
    name(&second, &prefix).fails(&["already", "--remove"]);
}

#[test]
fn a_damaged_file_of_names_is_named_and_can_be_mended_in_any_editor() {
    let mut node = Daemon::start();
    node.stop();
    let file = node.home.join("names.json");
    std::fs::write(&file, "{").unwrap();
    node.run_command().fails(&["names.json", "remove it"]);
    assert_eq!(std::fs::read(&file).unwrap(), b"{");

    let author = Forger::new(1).author();
    let mended = format!("{:#}\n", json!({"format": 1, "names": {author.to_string(): "Zoë"}}));
    for (form, bytes) in as_people_save(&mended) {
        std::fs::write(&file, bytes).unwrap();
        node.launch();
        assert_eq!(node.cli(["names"]).json::<Value>()["name"], "Zoë", "with {form}");
        node.stop();
    }
}
