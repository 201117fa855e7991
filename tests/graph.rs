//! `graph`, as text, as JSON and for Graphviz.

use serde_json::Value;

use crate::harness::*;

/// A long log that forks, and an honest one that depends on one branch.
fn forked_node() -> Daemon {
    let (node, mut liar, mut honest) = (Daemon::start(), Forger::new(1), Forger::new(2));
    let trunk = liar.write_many("entry", 100);
    let [left, right] = ["pay Bob", "pay Carol"].map(|payload| liar.clone().write(payload));
    node.import(&trunk);
    node.import([&left, &honest.write("hello"), &honest.write_on(&[&left], "shipped"), &right]);
    node
}

#[test]
fn the_picture_shows_the_fork_the_dependency_and_the_folded_run() {
    let expected = r#"
●─╮  8139770e:2:b9b5f079    "shipped"
● ┆  8139770e:1:a26a6614    "hello"
  ×  8a88e3dd:101:323e2915  (dead) "pay Bob"
× │  8a88e3dd:101:46f68dbb  (dead) "pay Carol"
◆─╯  8a88e3dd:100:9732b312  (fork point) "entry 100"
⋮    8a88e3dd:2-99          98 messages
●    8a88e3dd:1:9c73f03c    "entry 1"
"#;
    assert_eq!(forked_node().cli(["graph"]).ok(), expected[1..]);
}

#[test]
fn flags_choose_the_authors_the_number_of_messages_and_whether_runs_fold() {
    let node = forked_node();
    let sizes = |flags: &[&str]| {
        let nodes: Vec<Value> = node.cli(["graph"]).args(flags).list();
        (nodes.len(), nodes.iter().map(|node| node["messages"].as_u64().unwrap()).sum::<u64>())
    };
    assert_eq!(sizes(&[]), (7, 104));
    assert_eq!(sizes(&["--no-fold"]), (104, 104));
    assert_eq!(sizes(&["--limit", "50"]), (7, 50));
    assert_mentions(&node.cli(["graph", "--limit", "50"]).run().stderr, &["--limit"]);

    let honest = node.cli(["graph", &Forger::new(2).author().to_string()]).ok();
    assert_eq!(honest.lines().count(), 2);
    assert_mentions(&honest, &[&format!("(needs {:.8}:101)", Forger::new(1).author())]);
}

#[test]
fn a_log_that_nothing_connects_with_is_drawn_apart() {
    let node = forked_node();
    let together = node.cli(["graph"]).ok();
    let loners: Vec<_> = (3..20).map(|seed| Forger::new(seed).write("alone")).collect();
    node.import(&loners);
    let picture = node.cli(["graph"]).ok();
    assert_mentions(&picture, &[&together]);
    assert_eq!(picture.split("\n\n").count(), 1 + loners.len());
}

#[test]
fn branches_of_a_fork_at_the_first_message_meet_at_a_root() {
    let node = Daemon::start();
    node.import(&["a", "b"].map(|payload| Forger::new(1).write(payload)));
    let picture = node.cli(["graph"]).ok();
    let lines: Vec<String> = picture.lines().map(|line| line.chars().take(3).collect()).collect();
    assert_eq!(lines, ["×  ", "│ ×", "◆─╯"]);
}

#[test]
fn a_payload_stays_text_in_a_drawing() {
    let payloads =
        [r#""]; x -> y [label=""#, r"\N \G \l tail\", "<b>&amp;&#27;</b>", "{a|<p>b}", "é\n"];
    let node = Daemon::start();
    let mut author = Forger::new(1);
    node.import(&payloads.map(|payload| author.write(payload)));
    node.import([&author.write("\u{ffff}")]);
    let dot = node.cli(["graph", "--dot", "--no-fold"]).ok();

    let without_escapes = dot.replace(r"\\", "").replace("\\\"", "");
    let outside_labels: String = without_escapes.split('"').step_by(2).collect();
    assert_eq!(outside_labels.matches("[label=];").count(), 6);
    assert_eq!(outside_labels.matches("->").count(), 5);
    assert_eq!(dot.matches('&').count(), dot.matches("&amp;").count());

    // Where Graphviz is installed, it has the last word.
    if std::process::Command::new("dot").arg("-V").output().is_ok() {
        let drawing = Invocation::of("dot").arg("-Tjson").input(dot).run().expect(0);
        let drawing: Value = serde_json::from_slice(&drawing.stdout).unwrap();
        let last_line =
            |node: &Value| node["_ldraw_"].as_array()?.last()?["text"].as_str().map(String::from);
        let drawn: Vec<_> =
            drawing["objects"].as_array().unwrap().iter().rev().map(last_line).collect();
        let expected = payloads.map(|it| Some(format!("\"{}\"", it.replace('\n', r"\n"))));
        assert_eq!(drawn[..5], expected);
        assert_eq!(drawn[5..], [Some(r#""\u{ffff}""#.into())]);
    }
}
