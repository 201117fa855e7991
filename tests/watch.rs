//! `watch` and `log --follow`.

use std::{
    collections::HashSet,
    fs,
    io::{BufRead, BufReader, Read, Write},
};

use bftlog_client::api::{Event, Notice};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::harness::*;

/// Each event in a word or two.
fn summary(notices: &[Notice]) -> Vec<String> {
    let summarise = |notice: &Notice| match &notice.event {
        Event::Message { message } => Some(String::from_utf8_lossy(&message.payload).into()),
        Event::Fork { log } => Some(format!("fork {}", log.seq)),
        Event::Evidence { .. } => Some("evidence".into()),
        _ => None,
    };
    notices.iter().filter_map(summarise).collect()
}

/// Watches from a cursor, kills the watcher after so many lines, and returns all that it printed.
fn watch_until_killed(node: &Daemon, cursor: &str, lines: usize) -> Vec<Notice> {
    let (reader, writer) = std::io::pipe().unwrap();
    let watcher = node.cli(["watch", "--json", "--cursor", cursor]).stdout(writer).spawn();
    let (mut reader, mut printed) = (BufReader::new(reader), String::new());
    for _ in 0..lines {
        assert_ne!(reader.read_line(&mut printed).unwrap(), 0, "{}", watcher.stderr());
    }
    watcher.end_with(Signal::KILL);
    reader.read_to_string(&mut printed).unwrap();
    let whole = printed.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_watcher_that_is_killed_and_resumed_at_random_sees_every_message_once_parents_first() {
    const APPENDS: usize = 100_000;
    let (node, mut liar) = (Daemon::start(), Forger::new(1));
    let lies = [liar.write("first"), liar.clone().write("left"), liar.write("right")];
    let mut random = StdRng::seed_from_u64(7);
    let (mut seen, mut forks, mut cursor) = (HashSet::new(), Vec::new(), "start".to_owned());

    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut writer = node.cli(["append", "--lines"]).spawn();
            let half = numbered_lines(APPENDS / 2);
            writer.stdin().write_all(half.as_bytes()).unwrap();
            node.import(&lies);
            writer.stdin().write_all(half.as_bytes()).unwrap();
            writer.wait().expect(0);
        });
        while let left @ 1.. = APPENDS + lies.len() - seen.len() {
            let lines = 1 + random.random_range(0..4000).min(left);
            for notice in watch_until_killed(&node, &cursor, lines) {
                match notice.event {
                    Event::Message { message } => {
                        assert!(message.prev.is_none_or(|prev| seen.contains(&prev)));
                        assert!(seen.insert(message.id), "{} came twice", message.reference());
                    }
                    Event::Fork { log } => forks.push(log.last),
                    _ => {}
                }
                cursor = notice.cursor;
            }
        }
    });
    assert_eq!(forks, [Some(lies[0].id())]);
    assert_eq!(summary(&node.cli(["watch", "--until-now", "--cursor", &cursor]).list()), [""; 0]);
}

#[test]
fn a_cursor_file_resumes_after_a_restart_of_either_side() {
    let mut node = Daemon::start();
    let file = node.scratch("cursor");
    let watch = |node: &Daemon| node.cli(["watch", "--cursor=start", "--cursor-file"]).arg(&file);
    node.append("one");
    assert_eq!(summary(&watch(&node).arg("--until-now").list()), ["one"]);

    let before = fs::read_to_string(&file).unwrap();
    let live = watch(&node).spawn();
    node.append("two");
    wait_until("the cursor moves", || fs::read_to_string(&file).unwrap() != before);
    let printed = live.end_with(Signal::KILL).text();
    assert!(printed.ends_with("  two\n") && printed.lines().count() == 1, "{printed}");

    node.restart();
    node.append("three");
    assert_eq!(summary(&watch(&node).arg("--until-now").list()), ["three"]);
    watch(&Daemon::start()).fails(&["another store", file.to_str().unwrap(), "remove that file"]);
}

#[test]
fn watch_begins_now_and_reports_forks_and_evidence_of_the_authors_asked_for() {
    let (node, mut liar, sloppy) = (Daemon::start(), Forger::new(1), Forger::new(2));
    node.import([&liar.write("old")]);
    let authors = [&liar, &sloppy].map(|it| format!("--author={}", it.author()));
    let watcher = node.cli(["watch", "--json"]).args(authors).spawn();
    watcher.wait_to_print("start");
    node.append("another author's");
    node.import([&liar.clone().write("left"), &liar.write("right"), &sloppy.evidence()]);
    watcher.wait_to_print("evidence");
    let notices = watcher.end_with(Signal::TERM).list();
    assert_eq!(summary(&notices), ["left", "right", "fork 1", "evidence"]);
}

#[test]
fn following_a_log_leaves_no_gap_and_ends_with_its_range() {
    let node = Daemon::start();
    node.cli(["append", "--lines"]).input(numbered_lines(2)).ok();
    let followers = ["--from=2 --to=4", "--from=2 --limit=3"]
        .map(|flags| node.cli(["log", "--follow", "--payload"]).args(flags.split(' ')).spawn());
    followers.iter().for_each(|follower| follower.wait_to_print("line 2"));
    node.import([&Forger::new(1).write_many("other", 3)].into_iter().flatten());
    node.cli(["append", "--lines"]).input("3\n4\n5\n").ok();
    for follower in followers {
        assert_eq!(follower.wait().expect(0).text(), "line 2\n3\n4\n");
    }
}

#[test]
fn a_log_can_be_followed_before_any_of_it_has_come() {
    let (node, mut author) = (Daemon::start(), Forger::new(1));
    let log = || node.cli(["log", "--payload", "--to=2"]).arg(Forger::new(1).author().to_string());
    let follower = log().arg("--follow").spawn();
    log().fails(&["nothing of author"]);
    node.import(&author.write_many("m", 3));
    assert_eq!(follower.wait().expect(0).text(), "m 1\nm 2\n");
}

#[test]
fn following_a_log_fails_when_it_forks_and_prints_no_rival_message() {
    let (node, mut liar) = (Daemon::start(), Forger::new(1));
    let log = liar.write_many("m", 2);
    node.import(&log);
    let follow = || node.cli(["log", &liar.author().to_string(), "--follow", "--payload"]);
    let follower = follow().spawn();
    follower.wait_to_print("m 2");
    node.import(&liar.after(&log[0]).write_many("rival", 2));
    let finished = follower.wait().expect(1);
    assert_eq!(finished.text(), "m 1\nm 2\n");
    assert_mentions(&finished.stderr, &["forked after message 1"]);
    assert_eq!(follow().fails(&["forked after message 1"]).text(), "m 1\n");
}
