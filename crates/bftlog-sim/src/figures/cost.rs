//! What correct nodes pay to stay in step.

use std::time::Duration;

use bftlog_core::{
    Authentic, Author, Holding, Link, Log, MessageId, Policy, Position, Replica, codec,
};
use rand::{RngExt, SeedableRng};

use crate::{Dice, Line, NodeId, SimJournal, Traffic, World, Writer};

/// So long that no experiment is helped by a round unless it waits for one.
const INTERVAL: Duration = Duration::from_secs(60);
const SECOND: Duration = Duration::from_secs(1);
const PAYLOAD: &[u8] = &[0; 256];

/// What one node spends on an idle round with one neighbour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IdleRound {
    /// Sent to the neighbour.
    pub bytes: u64,
    /// Reads of the journal, in ten rounds.
    pub reads: u64,
    /// Hashes of the frontier's tree, in ten rounds.
    pub hashes: u64,
}

/// What it takes to pass one new message on, among many logs, in both directions together.
#[derive(Debug, Clone, Copy)]
pub struct OneChange {
    /// Between connected nodes.
    pub announced_bytes: u64,
    /// Between nodes that connect afterwards.
    pub surveyed_bytes: u64,
}

/// How a node came by a history.
#[derive(Debug, Clone, Copy)]
pub struct Download {
    /// All that was sent, in both directions.
    pub traffic: Traffic,
    /// The requests of that node alone.
    pub requests: u64,
    /// How many messages it gained.
    pub stored: u64,
    /// From connecting until it had them.
    pub time: Duration,
}

impl Download {
    /// How many times each of them was sent, on average.
    pub fn copies(&self) -> f64 {
        self.traffic.messages as f64 / self.stored as f64
    }
}

/// Two connected nodes with equal frontiers of this many logs, and their first exchange behind them.
#[derive(Debug)]
pub struct Twins(World);

impl Twins {
    /// The logs are made up, since signing them would take long. Only their states are ever read.
    pub fn new(logs: usize) -> Self {
        let mut dice = Dice::seed_from_u64(0);
        let states = (0..logs).map(|_| made_up_log(&mut dice));
        let replica = Replica::restore(SimJournal::default(), states, []);
        let mut world = World::new(0, INTERVAL);
        for replica in [replica.clone(), replica] {
            let node = world.add();
            world.node_mut(node).replica = replica;
        }
        world.connect(0, 1, Line::default());
        world.run_for(SECOND);
        Self(world)
    }

    /// Lets ten rounds pass.
    pub fn idle_round(&mut self) -> IdleRound {
        let work = |world: &World| {
            let replica = &world[0].replica;
            (replica.journal().reads(), replica.frontier().hashes_computed())
        };
        let (world, mut bytes) = (&mut self.0, 0);
        let before = work(world);
        for _ in 0..10 {
            world.forget_traffic();
            world.run_until(2 * INTERVAL, |world| world.traffic_from(0, 1).bytes > 0);
            world.run_for(SECOND);
            bytes = bytes.max(world.traffic_from(0, 1).bytes);
        }
        let after = work(world);
        IdleRound { bytes, reads: after.0 - before.0, hashes: after.1 - before.1 }
    }

    /// Appends to one real log, while connected and while not.
    pub fn one_change(&mut self) -> OneChange {
        let (world, mut writer) = (&mut self.0, Writer::new(0));
        let mut change = |is_apart: bool| {
            if is_apart {
                world.disconnect(0, 1);
            }
            world.forget_traffic();
            world.node_mut(0).admit(&writer.extend(1, PAYLOAD));
            world.node_mut(0).commit();
            world.connect(0, 1, Line::default());
            world.run_for(SECOND);
            assert!(world.agree(&[0, 1]), "the message arrives");
            world.traffic().bytes
        };
        change(false);
        OneChange { announced_bytes: change(false), surveyed_bytes: change(true) }
    }
}

/// A growing log of one message, built from its stored form.
fn made_up_log(dice: &mut Dice) -> (Log, Holding) {
    let (author, id) = (Author::from_bytes(dice.random()), MessageId::from_bytes(dice.random()));
    let last = Some(Link { position: Position::MAX, seq: 1, id });
    let log = (author, last, 0u32, None::<Link>);
    let holding = (Position::MAX, last, false, 1u64, 0u64);
    codec::decode(&codec::encode(&(log, holding))).expect("these are the fields of the two")
}

/// A new node connects to this many neighbours, which all hold a history. It ends when the node
/// holds the last message, and if it replicates everything, all the others.
pub fn cold_sync(history: &[Authentic], neighbours: usize, policy: Policy) -> Download {
    let mut world = World::new(0, INTERVAL);
    let (config, wants_all) = (world.config(), policy == Policy::default());
    let new = world.add_with(config, policy);
    for number in 0..neighbours {
        let node = world.add();
        world.node_mut(node).admit(history);
        world.connect(new, node, Line::fast(Duration::from_millis(10 + 3 * number as u64)));
    }
    let last = history.last().expect("there is a history").header();
    download(&mut world, new, |world| match wants_all {
        true => world[new].replica.message_count() == history.len() as u64,
        false => world[new].log(&last.author).is_some_and(|log| log.seq == last.seq),
    })
}

/// A hundred authors sign this many messages in turn, with three dependencies each.
pub fn entangled_history(count: usize) -> Vec<Authentic> {
    Writer::entangle(&mut (0..100).map(Writer::new).collect::<Vec<_>>(), count, PAYLOAD)
}

/// The policy that follows only the author of the last message.
pub fn following_last(history: &[Authentic]) -> Policy {
    let mut policy = Policy::default();
    policy.only_followed = true;
    policy.followed.extend(history.last().map(|last| last.header().author));
    policy
}

/// Two nodes meet that hold different branches, both this long, which part after a third of that.
pub fn fork_search(length: usize) -> Download {
    let (mut world, mut writer) = (World::new(0, INTERVAL), Writer::new(0));
    let common = writer.extend(length / 3, b"");
    for payload in [b"a", b"b"] {
        let node = world.add();
        let branch = writer.clone().extend(length - common.len(), payload);
        world.node_mut(node).admit(common.iter().chain(&branch));
    }
    world.connect(0, 1, Line::default());
    let found = download(&mut world, 0, |world| world.agree(&[0, 1]));
    assert_eq!(world[0].log(&writer.author()).map(|log| log.seq), Some(common.len() as u64));
    found
}

fn download(world: &mut World, node: NodeId, is_done: impl FnMut(&World) -> bool) -> Download {
    let before = world[node].replica.message_count();
    let time = world.run_until(INTERVAL / 2, is_done).expect("it ends before the first round");
    world.run_for(SECOND);
    let requests = world.traffic_where(|from, _| from == node).requests();
    let stored = world[node].replica.message_count() - before;
    Download { traffic: world.traffic(), requests, stored, time }
}

/// Ten nodes, all connected over unequal links, take turns to append, with this pause between
/// appends. Returns how many times a payload reaches a node on average.
pub fn mesh_copies(pause: Duration, deps: usize) -> f64 {
    const NODES: usize = 10;
    const APPENDS: usize = 300;
    let (mut world, mut dice) = (World::new(0, 5 * SECOND), Dice::seed_from_u64(0));
    let mut writers: Vec<_> = (0..NODES as u64).map(Writer::new).collect();
    let nodes: Vec<_> = (0..NODES).map(|_| world.add()).collect();
    for (a, b) in (0..NODES).flat_map(|a| (0..a).map(move |b| (a, b))) {
        world.connect(a, b, Line::fast(Duration::from_millis(dice.random_range(1..40))));
    }
    world.run_for(SECOND);
    for node in (0..NODES).cycle().take(APPENDS) {
        let earlier = (1..=deps).map(|back| writers[(node + NODES - back) % NODES].author());
        let deps = earlier.filter_map(|it| world[node].log(&it)?.last_reference()).collect();
        let message = writers[node].append(deps, PAYLOAD);
        world.node_mut(node).admit([&message]);
        world.run_for(pause);
    }
    world.run_for(2 * SECOND);
    assert!(world.agree(&nodes), "every message reaches every node");
    world.traffic().messages as f64 / (APPENDS * (NODES - 1)) as f64
}

/// The bytes a second that one fetch brings over a round trip of 100 ms, once its window is open.
pub fn throughput() -> f64 {
    const MIB: u64 = 1 << 20;
    let mut world = World::new(0, INTERVAL);
    let (server, new) = (world.add(), world.add());
    world.node_mut(server).admit(&Writer::new(0).extend(1280, &[0; 64 * 1024]));
    world.connect(server, new, Line::fast(Duration::from_millis(50)));
    let mut reach = |bytes| {
        let time = world.run_until(INTERVAL, |world| world[new].replica.message_bytes() >= bytes);
        time.expect("the log arrives")
    };
    reach(16 * MIB);
    (64 * MIB) as f64 / reach(80 * MIB).as_secs_f64()
}
