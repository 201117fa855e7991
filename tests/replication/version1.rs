//! Version 1 of the protocol, held to the bytes that release 0.1.0 sends and accepts.
//!
//! The tests that start with `with_release` need that release's binary in `BFTLOG_RELEASE`. One of
//! them records the conversation that the first test replays.

use std::{fs, path::PathBuf, time::Duration};

use bftlog_core::{Authentic, MemoryJournal, Network, Policy, Replica, Verifier};
use bftlog_sync::{Config, Effect, Gossip, NeighbourId, wire::Frame};
use bytes::Bytes;

use crate::harness::*;

const RELEASE: NeighbourId = NeighbourId(0);

fn recording() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../tests/replication/version1.txt")
}

/// Two halves of one history. Each has a log that the other lacks, its own branch of a fork, a dead
/// branch that a correct log rests on, and evidence.
fn halves() -> [Vec<Authentic>; 2] {
    let mut forker = Forger::new(1);
    let common = forker.write_many("common", 20);
    [10, 20].map(|seed| {
        let [mut plain, mut dead, mut reply, mut liar] =
            [0, 1, 2, 3].map(|it| Forger::new(seed + it));
        let mut half = [common.clone(), forker.clone().write_many(&seed.to_string(), 3)].concat();
        half.extend(["a", "b"].map(|payload| dead.clone().write(payload)));
        half.extend(dead.write_many("dead", 4));
        half.push(reply.write_on(&[&half[half.len() - 1]], "reply"));
        half.extend(
            [plain.write_many("plain", 3), vec![liar.write("first"), liar.evidence()]].concat(),
        );
        half
    })
}

/// This build's state machine, on a clock that stands still.
struct Ours {
    replica: Replica<MemoryJournal>,
    gossip: Gossip,
    verifier: Verifier,
}

impl Ours {
    fn new(messages: &[Authentic]) -> Self {
        let mut replica = Replica::new(MemoryJournal::default());
        messages.iter().for_each(|message| _ = replica.admit(message).unwrap());
        replica.settle();
        let config = Config::new(Network::default(), Duration::from_secs(5), 0);
        let mut gossip = Gossip::new(Duration::ZERO, config, Policy::default());
        gossip.connected(Duration::ZERO, RELEASE);
        Self { replica, gossip, verifier: Verifier::new(Network::default()) }
    }

    fn hear(&mut self, frame: Bytes) {
        self.gossip.receive(
            Duration::ZERO,
            &mut self.replica,
            RELEASE,
            Frame::decode(frame, &self.verifier),
        );
    }

    /// All that it has to send now.
    fn say(&mut self) -> Vec<Bytes> {
        loop {
            self.gossip.resume(Duration::ZERO, &mut self.replica);
            let updates: Vec<_> = self.replica.updates().collect();
            self.replica.settle();
            self.gossip.committed(&self.replica, &updates);
            if !self.gossip.poll(Duration::ZERO, &self.replica).is_zero() {
                break;
            }
        }
        let next = || match self.gossip.next_effect()? {
            Effect::Send(_, frame) => {
                self.gossip.sent(RELEASE, frame.len());
                Some(frame)
            }
            other => panic!("{other:?}"),
        };
        std::iter::from_fn(next).collect()
    }
}

/// One line for each frame: `>` before those to the release, and `<` before those from it.
fn line(direction: char, frame: &[u8]) -> String {
    format!("{direction} {}\n", hex::encode(frame))
}

#[test]
fn a_recorded_conversation_with_the_release_is_repeated_byte_for_byte() {
    let (recorded, [half, other]) = (fs::read_to_string(recording()).unwrap(), halves());
    let mut ours = Ours::new(&half);
    let mut repeated: String = ours.say().iter().map(|frame| line('>', frame)).collect();
    for frame in recorded.lines().filter_map(|line| line.strip_prefix("< ")) {
        let frame = hex::decode(frame).unwrap();
        repeated += &line('<', &frame);
        ours.hear(frame.into());
        repeated.extend(ours.say().iter().map(|frame| line('>', frame)));
    }
    assert_same(&repeated.lines().collect::<Vec<_>>(), &recorded.lines().collect::<Vec<_>>());
    let whole = Ours::new(&[half, other].concat()).replica;
    assert_eq!(ours.replica.frontier().digest(), whole.frontier().digest());
}

fn release(flags: &[&str]) -> Daemon {
    let mut daemon = Daemon::prepare(&[]);
    let run = first_release().args(["run", "--no-discovery", "--listen", &daemon.listen]);
    daemon.launch_as(run.args(flags).env("BFTLOG_HOME", &daemon.home));
    daemon
}

#[test]
#[ignore = "it needs the release's binary, and writes the recording anew"]
fn with_release_a_conversation_is_recorded_that_brings_both_to_one_digest() {
    let (node, runtime, [half, other]) =
        (release(&["--gossip-interval", "1h"]), runtime(), halves());
    node.import(&other);
    let (mut ours, mut recorded) = (Ours::new(&half), String::new());
    let _link = runtime.block_on(async {
        let mut link = Impostor::dial(&node.address()).await.unwrap();
        loop {
            for frame in ours.say() {
                recorded += &line('>', &frame);
                link.send(&frame).await.unwrap();
            }
            let heard = tokio::time::timeout(Duration::from_secs(2), link.hear_bytes()).await;
            let Ok(frame) = heard.map(Result::unwrap) else { break link };
            recorded += &line('<', &frame);
            ours.hear(frame.into());
        }
    });
    assert_eq!((node.status().digest, node.status().peers), (ours.replica.frontier().digest(), 1));
    fs::write(recording(), recorded).unwrap();
}

#[test]
#[ignore = "it needs the release's binary"]
fn with_release_a_line_of_alternating_versions_reaches_one_digest() {
    let start = |place: usize| match place % 2 {
        0 => release(&["--gossip-interval", "250ms"]),
        _ => Daemon::start(),
    };
    let (nodes, [half, other]): ([Daemon; 6], _) = (std::array::from_fn(start), halves());
    nodes[0].import(&half);
    nodes[5].import(&other);
    for seed in [2, 3] {
        nodes[seed]
            .import(&bftlog_workload::Live::new(50, seed as u64).take(5000).collect::<Vec<_>>());
    }
    nodes.windows(2).for_each(|pair| pair[0].connect(&pair[1]));
    converge(&nodes.each_ref());
    nodes.iter().for_each(|node| _ = node.append("live"));
    converge(&nodes.each_ref());

    let evidence = nodes[0].frontier().iter().filter(|log| log.invalid.is_some()).count();
    assert_eq!((nodes[0].status().forked, evidence), (7, 2));
    assert_eq!(nodes.each_ref().map(|node| node.status().peers), [1, 2, 2, 2, 2, 1]);
}
