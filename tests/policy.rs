//! What the operator lets a node store, and whom it talks to.

use bftlog_client::{Author, Phase, api};
use bftlog_core::Authentic;

use crate::harness::*;

/// A node that has caught up with `source`, as far as this configuration lets it.
fn replica_of(source: &Daemon, config: &str) -> Daemon {
    let mut node = Daemon::prepare(&["--bootstrap", &source.address()]);
    node.configure(config);
    node.launch();
    sync(&node);
    node
}

#[track_caller]
fn sync(node: &Daemon) {
    assert_eq!(node.cli(["sync"]).json::<api::Synced>().given_up, []);
}

fn seq(node: &Daemon, author: Author) -> Option<u64> {
    node.state(author).map(|log| log.seq)
}

fn compact(node: &Daemon) -> api::Compacted {
    let compacted = node.cli(["compact"]).json();
    assert_eq!(node.cli(["check"]).json::<api::Checked>().problems, [""; 0]);
    compacted
}

/// Three logs of five messages, of which the first depends on the third message of the second.
fn three_logs() -> (Daemon, [Author; 3]) {
    let [mut a, mut b, mut c] = [1, 2, 3].map(Forger::new);
    let mut messages = [b.write_many("b", 5), c.write_many("c", 5), a.write_many("a", 4)].concat();
    messages.push(a.write_on(&[&messages[2]], "a 5"));
    let source = Daemon::start();
    source.import(&messages);
    (source, [a, b, c].map(|forger| forger.author()))
}

/// Asserts that nothing but digests passes for some rounds, once the node has settled.
fn assert_goes_quiet(node: &Daemon) {
    const DIGEST_FRAME: u64 = 41;
    let traffic = || {
        let peer = node.client().collect(&api::Peers::default()).unwrap().remove(0);
        [peer.bytes_in, peer.bytes_out]
    };
    let (mut before, mut quiet_rounds) = (traffic(), 0);
    wait_until("only digests pass", || {
        let now = traffic();
        let is_quiet = (0..2).all(|way| [0, DIGEST_FRAME].contains(&(now[way] - before[way])));
        quiet_rounds = if is_quiet { quiet_rounds + u64::from(now[0] > before[0]) } else { 0 };
        before = now;
        quiet_rounds >= 4
    });
}

#[test]
fn a_follower_stores_its_authors_and_what_they_depend_on_and_then_goes_quiet() {
    let (source, [a, b, c]) = three_logs();
    let mut node = replica_of(&source, &format!("follow = [\"{a}\"]"));
    assert_eq!([a, b, c].map(|author| seq(&node, author)), [Some(5), Some(3), None]);
    assert_goes_quiet(&node);

    // With the timers out of the way, only the change itself can start the fetch.
    node.flags.extend(["--gossip-interval".into(), "1h".into()]);
    node.restart();
    sync(&node);
    node.cli(["follow", &c.to_string()]).ok();
    wait_until("the followed log has come", || seq(&node, c) == Some(5));
    node.cli(["unfollow", &a.to_string()]).ok();
    node.restart();
    assert_eq!(node.cli(["policy"]).json::<api::Policy>().follow, [c]);
    assert_eq!(seq(&node, a), Some(5));
}

#[test]
fn a_blocked_log_comes_only_as_far_as_others_need_it_and_whole_once_unblocked() {
    let (source, [a, b, c]) = three_logs();
    let node = replica_of(&source, &format!("block = [\"{b}\", \"{c}\"]"));
    assert_eq!([a, b, c].map(|author| seq(&node, author)), [Some(5), Some(3), None]);
    assert_goes_quiet(&node);
    for author in [b, c] {
        node.cli(["unblock", &author.to_string()]).ok();
    }
    converge(&[&node, &source]);
}

#[test]
fn import_keeps_to_the_policy_and_takes_what_a_followed_log_depends_on() {
    let (source, [a, b, c]) = three_logs();
    let mut node = Daemon::prepare(&[]);
    node.configure(format!("follow = [\"{a}\"]"));
    node.launch();
    let imported: api::Imported =
        node.cli(["import", "-"]).input(source.cli(["export"]).ok()).json();
    assert_eq!((imported.added, imported.skipped), (8, 7));
    assert_eq!([a, b, c].map(|author| seq(&node, author)), [Some(5), Some(3), None]);
}

#[test]
fn evidence_blocks_its_author_on_request() {
    let (source, mut liar) = (Daemon::start(), Forger::new(1));
    source.import(&[liar.write("first"), liar.evidence()]);
    let node = replica_of(&source, "block_on_evidence = true");
    source.import(&liar.write_many("later", 3));
    sync(&node);
    let log = node.state(liar.author()).unwrap();
    assert_eq!((log.seq, log.invalid), (1, Some(liar.evidence().id())));
}

#[test]
fn a_private_node_gives_an_outsider_nothing_whoever_dials() {
    let (member, outsider) = (Daemon::start(), Daemon::start());
    let mut node = Daemon::prepare(&[]);
    node.configure(format!("allow = [\"{}\"]", member.status().peer_id));
    node.launch();
    node.append("for members");
    outsider.cli(["connect", &node.address()]).fails(&["allow-list"]);
    node.cli(["connect", &outsider.address()]).fails(&["allow-list"]);
    member.connect(&node);
    converge(&[&node, &member]);
    assert_eq!(outsider.status().messages, 0);

    node.cli(["disallow", &member.status().peer_id]).ok();
    wait_until("the former member is cut off", || member.status().peers == 0);
    node.cli(["allow", &outsider.status().peer_id]).ok();
    node.restart();
    node.append("for new members");
    outsider.connect(&node);
    converge(&[&node, &outsider]);
    assert_eq!(member.status().messages, 1);
}

#[test]
fn at_a_quota_a_node_says_so_keeps_serving_and_goes_on_when_it_is_raised() {
    let (source, mut author) = (Daemon::start(), Forger::new(1));
    let log: Vec<_> = (0..50).map(|_| author.write([0; 819])).collect();
    source.import(&log);
    for (quota, flag) in [("author_quota", "--author-quota"), ("store_quota", "--store-quota")] {
        let node = replica_of(&source, &format!("{quota} = 10000"));
        let status = node.status();
        assert_eq!((status.messages, status.bytes), (10, 10_000));
        assert_eq!(
            (status.authors_at_quota == 1, status.at_store_quota),
            (flag == "--author-quota", flag == "--store-quota")
        );
        assert_mentions(&node.cli(["status"]).ok(), &["quota"]);
        assert_goes_quiet(&node);
        assert_eq!(seq(&replica_of(&node, ""), author.author()), Some(10));

        node.cli(["policy", flag, "0"]).ok();
        converge(&[&node, &source]);
    }
}

#[test]
fn at_a_quota_a_fork_is_still_taken_and_one_too_far_out_is_kept_and_relayed_as_an_offline_proof() {
    let (source, mut liar) = (Daemon::start(), Forger::new(1));
    let log: Vec<_> = (0..50).map(|_| liar.write([0; 819])).collect();
    source.import(&log);
    let mut node = replica_of(&source, "author_quota = 10000");
    let behind = replica_of(&node, "");
    let author = liar.author().to_string();

    source.import(&[liar.after(&log[39]).write("far out")]);
    for holder in [&node, &behind] {
        wait_until("the proof has come", || holder.status().offline_proofs == [liar.author()]);
        assert_eq!(holder.cli(["proof", &author]).ok(), source.cli(["proof", &author]).ok());
        holder.cli(["append", "no", "--dep", &author]).fails(&["forked"]);
        assert_mentions(
            &holder.cli(["impact", &author]).ok(),
            &["has forked, by an offline proof"],
        );
        assert_eq!((holder.status().messages, holder.status().forked), (10, 0));
    }
    node.restart();
    assert_eq!(node.status().offline_proofs, [liar.author()]);

    source.import(&[liar.after(&log[4]).write("within")]);
    converge(&[&source, &node, &behind]);
    assert_eq!((node.status().forked, node.status().offline_proofs), (1, vec![]));
}

#[test]
fn compact_gives_back_a_blocked_log_but_for_what_others_need_and_unblocking_brings_it_back() {
    let (source, [mut blocked, mut other]) = (Daemon::start(), [1, 2].map(Forger::new));
    let mut messages: Vec<_> = (0..100).map(|_| blocked.write([0; 50_000])).collect();
    messages.push(other.write_on(&[&messages[2]], "needs the third"));
    source.import(&messages);
    let mut node = replica_of(&source, "");
    node.cli(["block", &blocked.author().to_string()]).ok();
    let compacted = compact(&node);
    assert_eq!(compacted.dropped, 97);
    assert!(compacted.disk_bytes_after < compacted.disk_bytes_before / 3, "{compacted:?}");
    node.restart();
    sync(&node);
    assert_eq!(seq(&node, blocked.author()), Some(3));

    node.cli(["unblock", &blocked.author().to_string()]).ok();
    converge(&[&node, &source]);
    assert_eq!(compact(&node).dropped, 0);
}

#[test]
fn a_forked_author_who_keeps_signing_adds_nothing_that_outlasts_compact() {
    forked_author_keeps_signing(3000, 500);
}

#[test]
#[ignore = "it signs and imports 110,000 messages"]
fn the_same_holds_for_a_hundred_thousand_messages_and_ten_thousand_siblings() {
    forked_author_keeps_signing(100_000, 10_000);
}

fn forked_author_keeps_signing(more: u64, siblings: usize) {
    let (accomplice, mut liar) = (Daemon::start(), Forger::new(1));
    let first = liar.write("first");
    let sibling =
        |number: usize| Forger::new(1).after(&first).write(format!("sibling {number:05}"));
    let mut siblings: Vec<Authentic> = (0..siblings).map(sibling).collect();
    siblings.sort_by_key(|sibling| std::cmp::Reverse(sibling.id()));
    accomplice.import([&first, &siblings[0], &siblings[1]]);
    let node = replica_of(&accomplice, "");
    let before = node.status();
    assert_eq!((before.messages, node.frontier()[0].phase), (3, Phase::Forked));

    accomplice.import(&liar.after(&siblings[0]).write_many("dead", more));
    sync(&node);
    assert_eq!(node.status().messages, 3);

    // Each release holds smaller ids than any before, and costs the node two witnesses. The block
    // keeps it from seeing a release half imported.
    for (round, release) in (1..).zip(siblings[2..].chunks(siblings.len().div_ceil(4))) {
        let stored = node.status().messages;
        node.cli(["block", &liar.author().to_string()]).ok();
        accomplice.import(release);
        node.cli(["unblock", &liar.author().to_string()]).ok();
        converge(&[&node, &accomplice]);
        assert_eq!(node.status().messages - stored, 2, "in round {round}");
    }
    for holder in [&node, &accomplice] {
        let digest = holder.status().digest;
        compact(holder);
        let after = holder.status();
        assert_eq!((after.messages, after.bytes, after.digest), (3, before.bytes, digest));
    }
}
