//! Nodes that talk to each other.

mod catching_up;
mod version1;

use std::{sync::mpsc, thread};

use bftlog_client::{LogRecord, MessageId, MessageRecord, Phase, Proof, api};
use bftlog_core::Authentic;

use crate::harness::*;

/// A, B and C, where B is the only neighbour of the other two.
fn line_of_three() -> [Daemon; 3] {
    let b = Daemon::start();
    let [a, c] = [(); 2].map(|()| Daemon::start_with(&["--bootstrap", &b.address()]));
    [a, b, c]
}

#[track_caller]
fn all_hold_the_proof(nodes: &[&Daemon], witnesses: [&Authentic; 2]) {
    let author = witnesses[0].header().author;
    let mut ids: [MessageId; 2] = witnesses.map(Authentic::id);
    ids.sort();
    for node in nodes {
        wait_until("the node holds the fork", || {
            node.state(author).is_some_and(|log| log.forks == ids)
        });
        let forks: Vec<LogRecord> = node.cli(["forks"]).list();
        assert_eq!(forks.len(), 1);
        assert_eq!((forks[0].phase, forks[0].last), (Phase::Forked, witnesses[0].header().prev));
    }
    let proofs: Vec<_> =
        nodes.iter().map(|it| it.cli(["proof", &author.to_string()]).ok()).collect();
    assert!(proofs.iter().all(|proof| *proof == proofs[0]));
    assert_eq!(Proof::from_json(&proofs[0]).unwrap().ids(), ids);
}

#[test]
fn ten_thousand_lines_appended_at_one_end_read_back_identically_at_the_other() {
    let [a, _b, c] = line_of_three();
    let text: String = (0..10_000).map(|n| format!("  {n}\tdéjà vu 日本 \"\\\n")).collect();
    a.cli(["append", "--lines"]).input(&*text).ok();
    converge(&[&a, &c]);
    assert!(c.cli(["log", &a.author().to_string(), "--payload"]).ok() == text);
    assert_eq!((a.status().peers, c.status().peers), (1, 1));
}

#[test]
fn two_branches_end_in_one_proof_that_an_earlier_fork_replaces_and_a_late_joiner_learns() {
    let [mut a, mut b, mut c] = line_of_three();
    let mut author = Forger::new(1);
    let trunk = author.write_many("trunk", 20);
    let [left, right] = ["left", "right"].map(|label| author.clone().write_many(label, 10));
    a.append("an honest log");
    a.import(trunk.iter().chain(&left));
    c.import(trunk.iter().chain(&right));
    all_hold_the_proof(&[&a, &b, &c], [&left[0], &right[0]]);

    let earlier = author.after(&trunk[4]).write("earlier");
    c.import([&earlier]);
    all_hold_the_proof(&[&a, &b, &c], [&trunk[5], &earlier]);
    assert_eq!(a.payloads(author.author()).len(), 5);

    converge(&[&a, &b, &c]);
    let digest = a.status().digest;
    [&mut a, &mut b, &mut c].into_iter().for_each(Daemon::stop);
    [&mut a, &mut b, &mut c].into_iter().for_each(Daemon::launch);
    let late = Daemon::start_with(&["--bootstrap", &c.address()]);
    converge(&[&a, &b, &c, &late]);
    assert_eq!(late.status().digest, digest);
}

#[test]
fn an_honest_log_on_a_dead_branch_replicates_whole_and_still_grows() {
    let (honest, other) = (Daemon::start(), Daemon::start());
    let mut liar = Forger::new(1);
    let first = liar.write("first");
    let [branch, rival] = ["branch", "rival"].map(|label| liar.clone().write_many(label, 5));
    honest.import([&first].into_iter().chain(&branch));
    honest.cli(["append", "trusting", "--dep", &liar.author().to_string()]).ok();
    honest.import(&rival);

    other.connect(&honest);
    honest.append("still here");
    converge(&[&honest, &other]);
    assert_eq!(other.payloads(honest.author()), ["trusting", "still here"]);
    let history: Vec<MessageRecord> =
        other.cli(["history", &format!("{}:1", honest.author())]).list();
    let needed: Vec<_> = [&first].into_iter().chain(&branch).map(record).collect();
    assert_eq!(history[..6], needed);
}

#[test]
fn a_node_joins_its_bootstrap_peer_when_that_appears_beside_three_dead_addresses() {
    let mut peer = Daemon::prepare(&[]);
    peer.listen = unused_address();
    let addresses = [unused_address(), unused_address(), peer.listen.clone(), unused_address()];
    let flags: Vec<_> = addresses.iter().flat_map(|address| ["--bootstrap", address]).collect();
    let early = Daemon::start_with(&flags);
    early.cli(["connect", &peer.listen]).fails(&[&peer.listen]);
    early.append("written alone");

    peer.launch();
    converge(&[&early, &peer]);
    assert_eq!(peer.payloads(early.author()), ["written alone"]);
}

#[test]
fn a_peer_of_another_network_is_dropped_with_the_reason_and_gets_nothing() {
    let (ours, theirs) = (Daemon::start(), Daemon::start_with(&["--network", "staging"]));
    theirs.append("staged");
    ours.append("ours");
    ours.cli(["connect", &theirs.address()]).fails(&["network"]);
    wait_until("the reason is logged", || ours.logged().contains("staging"));
    for node in [&ours, &theirs] {
        assert_eq!((node.status().peers, node.status().logs), (0, 1));
    }
}

#[test]
fn sync_returns_once_the_neighbours_messages_are_stored_and_peers_lists_them() {
    let (source, replica) = (Daemon::start(), Daemon::start());
    source.cli(["append", "--lines"]).input(numbered_lines(3000)).ok();
    let dialled: api::Peer = replica.cli(["connect", &source.address()]).json();
    let synced: api::Synced = replica.cli(["sync"]).json();
    assert_eq!(replica.status().messages, 3000);

    let id = source.status().peer_id;
    assert_eq!((&dialled.peer_id, &synced.synced[..]), (&id, &[id.clone()][..]));
    let peer: api::Peer = replica.cli(["peers"]).json();
    assert_eq!((&*peer.direction, &*peer.transport, peer.banned), ("outbound", "tcp", None));
    assert!(peer.bytes_in > 3000 * 64 && peer.bytes_out > 0);
    assert_mentions(&replica.cli(["peers"]).ok(), &[&id, &source.listen, "outbound"]);
}

#[test]
fn sync_waits_for_a_connected_peer_that_is_away() {
    let (node, mut peer) = (Daemon::start(), Daemon::start());
    node.connect(&peer);
    peer.stop();
    wait_until("the peer is missed", || node.status().peers == 0);
    let (mut client, (waits, waiting)) = (node.client(), mpsc::channel());
    client.on_progress(move |_| _ = waits.send(()));
    let sync = thread::spawn(move || client.call(&api::Sync::default()));
    waiting.recv().expect("it gave up at once");
    peer.launch();
    assert_eq!(sync.join().unwrap().unwrap().synced, [peer.status().peer_id]);
}

#[test]
fn sync_with_no_neighbour_fails_and_says_so() {
    Daemon::start().cli(["sync", "--timeout", "100ms"]).fails(&["no neighbour"]);
}

#[test]
fn a_wrong_address_is_named_and_the_node_keeps_running() {
    let node = Daemon::start();
    node.append("kept");
    node.cli(["connect", "/ip4/127.0.0.1/tpc/1"]).fails_as_misuse(&["/ip4/127.0.0.1/tpc/1"]);
    let dead = unused_address();
    node.cli(["connect", &dead]).fails(&[&dead, "refused"]);
    assert_eq!(node.payloads("me"), ["kept"]);
}
