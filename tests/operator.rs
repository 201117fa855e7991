//! That the commands for keys, the store and the policy reach the node and print its answer.

use bftlog_client::api::{self, Replicate, Signing};
use serde_json::Value;

use crate::harness::*;

#[test]
fn an_exported_key_moves_to_another_home_which_signs_once_it_is_confirmed() {
    let (mut old, mut new) = (Daemon::start(), Daemon::prepare(&[]));
    old.append("first");
    let running: api::Key = old.cli(["key", "show"]).json();
    let (key, bundle) = (old.cli(["key", "export"]).ok(), old.cli(["export"]).ok());
    old.stop();
    assert_eq!(old.cli(["key", "show"]).json::<api::Key>(), running);

    let imported: api::Key = new.cli(["key", "import", "-"]).input(key).json();
    assert_eq!((imported.author, imported.signing), (running.author, Signing::Recovering));
    new.launch();
    new.cli(["import", "-"]).input(bundle).ok();
    assert_mentions(&new.cli(["status"]).ok(), &["refused", "imported", "key confirm"]);
    new.cli(["key", "confirm"]).fails(&["--force"]);
    assert_mentions(&new.cli(["key", "confirm", "--force"]).ok(), &["first", "0 of 0"]);
    assert_eq!(new.append("second").seq, 2);
}

#[test]
fn a_key_is_replaced_only_on_request_and_the_old_one_is_kept() {
    let (source, mut node) = (Daemon::start(), Daemon::start());
    let (key, own) = (source.cli(["key", "export"]).ok(), node.author());
    node.cli(["key", "import", "-", "--replace"]).input(&*key).fails(&["running"]);
    node.stop();
    node.cli(["key", "import", "-"]).input(&*key).fails(&["--replace"]);
    let replaced: api::Key = node.cli(["key", "import", "-", "--replace"]).input(key).json();
    assert_eq!((replaced.author, replaced.retired), (source.author(), vec![own]));
    assert_eq!(node.cli(["key", "new"]).json::<api::Key>().retired.len(), 2);
}

#[test]
fn check_works_with_and_without_a_running_node_and_repair_only_without() {
    let mut node = Daemon::start();
    node.cli(["append", "--lines"]).input(numbered_lines(50)).ok();
    let running: api::Checked = node.cli(["check"]).json();
    assert_eq!((running.messages, running.logs, running.problems.len()), (50, 1, 0));
    node.cli(["check", "--repair"]).fails(&["running", "stop"]);
    node.stop();
    assert_eq!(node.cli(["check"]).json::<api::Checked>(), running);
    assert_eq!(node.cli(["check", "--repair"]).json::<api::Checked>().messages, 50);
}

#[test]
fn compact_reports_what_it_dropped() {
    let (node, mut author) = (Daemon::start(), Forger::new(1));
    node.import(&author.write_many("m", 10));
    node.cli(["block", &author.author().to_string()]).ok();
    assert_mentions(&node.cli(["compact"]).ok(), &["dropped 10 messages"]);
}

#[test]
fn each_policy_command_changes_its_own_setting() {
    let node = Daemon::start();
    let policy = |command: &str| node.cli(command.split(' ')).json::<api::Policy>();
    let (author, peer) = (Forger::new(1).author(), Daemon::start().status().peer_id);
    assert_eq!(policy(&format!("follow {author}")).follow, [author]);
    assert_eq!(policy(&format!("block {author}")).block, [author]);
    assert_eq!(policy(&format!("allow {peer}")).allow, [&*peer]);
    assert_mentions(&node.cli(["policy"]).ok(), &[&author.to_string(), &peer]);
    policy(&format!("unfollow {author}"));
    policy(&format!("unblock {author}"));
    assert_eq!(policy(&format!("disallow {peer}")), api::Policy::default());

    let set = policy("policy --replicate followed --private --author-quota 2MiB --store-quota 1GB");
    assert_eq!(
        (set.replicate, set.private, set.block_on_evidence),
        (Replicate::Followed, true, false)
    );
    assert_eq!(
        (set.author_quota_bytes, set.store_quota_bytes),
        (Some(2 << 20), Some(1_000_000_000))
    );
    let set = policy("policy --private false --block-on-evidence --store-quota none");
    assert_eq!((set.private, set.block_on_evidence, set.store_quota_bytes), (false, true, None));
    assert_eq!(policy("policy --reset"), api::Policy::default());
}

#[test]
fn doctor_fails_on_a_problem_and_says_what_to_do() {
    let node = Daemon::start();
    let findings: Vec<Value> = node.cli(["doctor"]).list();
    assert!(findings.iter().any(|finding| finding["level"] == "ok"));
    node.configure("netwrok = 1");
    assert_mentions(&node.cli(["doctor"]).fails(&["1 problem"]).text(), &["netwrok", "line 1"]);
}
