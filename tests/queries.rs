//! `log`, `show` and the queries on the graph.

use bftlog_client::{MessageRecord, Relation, Standing, api};
use bftlog_core::Authentic;
use serde_json::{Value, json};

use crate::harness::*;

/// A liar's log that forks after message 2, and two honest logs, each on one of its branches.
struct Story {
    node: Daemon,
    trunk: Vec<Authentic>,
    left: Vec<Authentic>,
    right: Vec<Authentic>,
    /// Its first message is on the trunk, and the other two are on the left branch.
    on_left: [Authentic; 3],
    on_right: Authentic,
}

impl Story {
    fn new() -> Self {
        let (node, mut liar, mut honest) = (Daemon::start(), Forger::new(1), Forger::new(2));
        let trunk = liar.write_many("trunk", 2);
        let [left, right] = ["left", "right"].map(|label| liar.clone().write_many(label, 2));
        let on_left = [
            honest.write_on(&[&trunk[1]], "safe"),
            honest.write_on(&[&left[1]], "shipped"),
            honest.write("later"),
        ];
        let on_right = Forger::new(3).write_on(&[&right[0]], "also shipped");
        node.import([&trunk[..], &left, &right, &on_left].into_iter().flatten().chain([&on_right]));
        Self { node, trunk, left, right, on_left, on_right }
    }

    fn liar(&self) -> String {
        format!("{:.8}", self.trunk[0].header().author)
    }

    fn texts(&self, args: &[&str]) -> Vec<String> {
        texts(&self.node.cli(args).list())
    }
}

#[test]
fn log_takes_a_range_and_a_limit_and_is_ones_own_by_default() {
    let node = Daemon::start();
    assert_eq!(node.cli(["log"]).ok(), "");
    node.cli(["append", "--lines"]).input(numbered_lines(6)).ok();
    let seqs = |flags: &str| {
        let messages: Vec<MessageRecord> = node.cli(["log"]).args(flags.split(' ')).list();
        messages.iter().map(|message| message.seq).collect::<Vec<_>>()
    };
    assert_eq!(seqs("me"), [1, 2, 3, 4, 5, 6]);
    assert_eq!(seqs("--from 5"), [5, 6]);
    assert_eq!(seqs("--to 2"), [1, 2]);
    assert_eq!(seqs("--from 2 --to 99 --limit 2"), [2, 3]);
    assert_eq!(seqs("--from 7"), [0; 0]);
    assert_eq!(seqs("--limit 0 --follow"), [0; 0]);
}

#[test]
fn a_forked_log_reads_up_to_its_fork_and_show_picks_a_branch_by_id() {
    let story = Story::new();
    assert_eq!(story.texts(&["log", &story.liar()]), ["trunk 1", "trunk 2"]);
    assert_mentions(&story.node.cli(["log", &story.liar()]).run().stderr, &["after message 2"]);

    let show = |name: &str| story.node.cli(["show", name]);
    show(&format!("{}:3", story.liar())).fails(&[&format!("{:.8}", story.left[0].id())]);
    let shown: MessageRecord = show(&format!("{:.6}", story.right[1].reference())).json();
    assert_eq!(shown, record(&story.right[1]));
    show(&format!("{}:9", story.liar())).fails(&["9"]);
    show("nobody:1").fails_as_misuse(&["nobody"]);
}

#[test]
fn a_message_past_a_fork_point_is_marked_as_dead_wherever_it_is_printed() {
    let Story { node, trunk, left, on_left, .. } = Story::new();
    let show = |message: &Authentic| node.cli(["show", &name(message)]);
    for (message, standing) in
        [(&trunk[0], "live"), (&trunk[1], "fork_point"), (&left[0], "dead"), (&on_left[1], "live")]
    {
        let shown: Value = show(message).json();
        assert!(shown["standing"] == standing && shown["received_at"].is_string(), "{shown}");
        let watched = node.cli(["watch", "--cursor=start", "--until-now"]).list::<Value>();
        assert!(watched.iter().any(|notice| notice["message"] == shown));
    }
    assert_mentions(&show(&left[0]).ok(), &["dead", "forked before it"]);
    assert!(!show(&trunk[0]).ok().contains("fork"));
    let payload = show(&left[0]).arg("--payload").run().expect(0);
    assert!(payload.stdout == b"left 3" && payload.stderr.contains("dead"), "{payload:?}");
    for command in
        [&["history", &name(&on_left[1])][..], &["watch", "--cursor=start", "--until-now"]]
    {
        assert_mentions(&node.cli(command).ok(), &["  trunk 2\n", "  (dead) left 3\n"]);
    }
    assert!(!node.cli(["export"]).ok().contains("standing"));
}

#[test]
fn a_subscriber_sees_the_standing_that_a_fork_gives_since_it_subscribed() {
    let (node, mut liar) = (Daemon::start(), Forger::new(1));
    let mut client = node.client();
    let mut notices = client.stream(&api::Subscribe::after("start")).unwrap();
    let mut next_standing = || loop {
        if let api::Event::Message { message } = notices.next().unwrap().unwrap().event {
            break message.standing.unwrap();
        }
    };
    let first = liar.write("first");
    for (message, standing) in [
        (first.clone(), Standing::Live),
        (liar.write("left"), Standing::Live),
        (liar.after(&first).write("right"), Standing::Dead),
        (liar.write("further left"), Standing::Dead),
    ] {
        node.import([&message]);
        assert_eq!(next_standing(), standing);
    }
}

#[test]
fn an_id_or_eight_digits_of_it_work_wherever_a_message_is_named() {
    let Story { mut node, trunk, left, right, on_left, .. } = Story::new();
    let evidence = Forger::new(2).evidence();
    node.import([&evidence]);
    node.restart();
    let id = |message: &Authentic| format!("{:.8}", message.id());
    for message in [&trunk[0], &trunk[1], &left[1], &right[1], &evidence] {
        let whole = message.id().to_string();
        for digits in [&whole, &whole[..8], &whole[..9].to_uppercase()] {
            assert_eq!(node.cli(["show", digits]).json::<MessageRecord>(), record(message));
        }
    }
    for command in ["relate", "range", "prefix"] {
        let by =
            |name: fn(&Authentic) -> String| node.cli([command, &name(&left[0]), &name(&right[1])]);
        assert_eq!(by(id).ok(), by(name).ok());
    }
    assert_eq!(node.cli(["history", &id(&left[0])]).list::<Value>().len(), 3);

    node.cli(["show", "me"]).fails(&["no message"]);
    let reply: MessageRecord = node.cli(["append", "re", "--dep", &id(&on_left[0])]).json();
    assert_eq!(reply.deps, [on_left[0].reference()]);
    assert_eq!(node.cli(["show", "me"]).json::<MessageRecord>(), reply);

    assert_eq!(node.cli(["show", &id(&evidence)]).json::<Value>()["standing"], "dead");
    node.cli(["append", "re", "--dep", &id(&evidence)]).fails(&["no valid message"]);
    node.cli(["show", &id(&trunk[0])[..7]]).fails_as_misuse(&["8 or more digits"]);
    node.cli(["show", "00000000"]).fails(&["no stored message"]);
}

#[test]
fn eight_digits_that_fit_two_messages_are_refused_with_both_ids() {
    let node = Daemon::start();
    // A search has found these two payloads.
    let twins = ["33093", "89127"].map(|payload| Forger::new(1).write(payload));
    node.import(&twins);
    let [first, second] = twins.each_ref().map(|twin| twin.id().to_string());
    node.cli(["show", &first[..8]]).fails(&[&first, &second, "more digits"]);
    assert_eq!(node.cli(["show", &second[..16]]).json::<MessageRecord>(), record(&twins[1]));
}

#[test]
fn relate_tells_all_four_relations() {
    let Story { node, trunk, left, right, on_left, .. } = Story::new();
    for (a, b, relation, words) in [
        (&left[0], &on_left[2], Relation::Before, "is before"),
        (&on_left[0], &trunk[0], Relation::After, "is after"),
        (&right[0], &on_left[2], Relation::Concurrent, "is concurrent with"),
        (&left[1], &left[1], Relation::Same, "is the same as"),
    ] {
        let relate = || node.cli(["relate", &name(a), &name(b)]);
        let (a, b) = (a.reference(), b.reference());
        assert_eq!(relate().json::<api::Related>(), api::Related::new(a, relation, b));
        assert_eq!(relate().ok(), format!("{a:.8} {words} {b:.8}\n"));
    }
}

#[test]
fn history_range_and_prefix_keep_to_their_branch() {
    let story = Story::new();
    let (left, right, on_right) =
        (name(&story.left[1]), name(&story.right[1]), name(&story.on_right));
    assert_eq!(
        story.texts(&["history", &on_right]),
        ["trunk 1", "trunk 2", "right 3", "also shipped"]
    );
    assert_eq!(story.texts(&["history", &on_right, "--limit", "2"]), ["right 3", "also shipped"]);
    assert_eq!(story.texts(&["range", &left, &right]), ["right 3", "right 4"]);
    let root = format!("{}:0", story.liar());
    assert_eq!(
        story.texts(&["range", &root, &name(&story.left[0])]),
        ["trunk 1", "trunk 2", "left 3"]
    );

    let prefix: Value = story.node.cli(["prefix", &left, &right]).json();
    assert_eq!(prefix, json!({ "prefix": story.trunk[1].reference() }));
    story.node.import([&Forger::new(1).write("another first")]);
    let other = name(&Forger::new(1).write("another first"));
    assert_eq!(story.node.cli(["prefix", &left, &other]).json::<Value>(), json!({"prefix": null}));
}

#[test]
fn impact_lists_what_rests_on_dead_branches_and_groups_it_for_people() {
    let story = Story::new();
    let mut affected = story.texts(&["impact", &story.liar()]);
    affected.sort();
    assert_eq!(affected, ["also shipped", "later", "shipped"]);

    let text = story.node.cli(["impact", &story.liar()]).ok();
    let group = |branch: &Authentic, message: &Authentic, rest: &str| {
        let (branch, author) = (branch.reference(), message.header().author);
        format!("from {branch:.8}\nAUTHOR    SEQ  MESSAGES  FIRST PAYLOAD\n{author:.8}  {rest}\n")
    };
    let left = group(&story.left[0], &story.on_left[1], "2-3  2         shipped");
    let right = group(&story.right[0], &story.on_right, "1    1         also shipped");
    assert_mentions(&text, &["after message 2", "3 messages", &left, &right]);

    let honest = story.on_right.header().author.to_string();
    assert_mentions(&story.node.cli(["impact", &honest]).ok(), &["has not forked"]);
}
