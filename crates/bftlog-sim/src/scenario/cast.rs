//! Draws the nodes of a run, their settings and their links.

use std::time::Duration;

use bftlog_core::{Author, Policy};
use bftlog_sync::Config;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};

use super::{Edge, Scenario, rogue::Rogue};
use crate::{Conduct, Dice, Line, NodeId, World, Writer, oracle::Oracle};

/// In one seed of this many the correct nodes have real stores, which take far longer.
const SEEDS_PER_DISK: u64 = 50;

impl Scenario {
    pub(super) fn new(seed: u64) -> Self {
        let mut dice = Dice::seed_from_u64(seed);
        let mut world = World::new(dice.random(), Duration::from_secs(dice.random_range(2..=8)));
        world.commit_delay = Duration::from_micros(dice.random_range(10..30_000));
        let (correct, faulty) = match dice.random_range(0..20) {
            0 => (2, 18),
            1..4 => (dice.random_range(2..=6), 0),
            _ => (dice.random_range(2..=5), dice.random_range(1..=4)),
        };
        let open = if dice.random_bool(0.5) { correct } else { dice.random_range(1..correct) };
        let mut scenario = Self {
            writers: (0..correct).map(|_| Writer::new(dice.random())).collect(),
            rogues: (0..dice.random_range(1..=4)).map(|_| Rogue::new(&mut dice)).collect(),
            is_away: (0..correct + faulty).map(|_| dice.random_bool(0.15)).collect(),
            side: vec![false; correct + faulty],
            edges: Vec::new(),
            oracle: Oracle::default(),
            open,
            world,
            dice,
        };
        scenario.add_nodes();
        scenario.add_edges();
        if seed % SEEDS_PER_DISK == 1 {
            scenario
                .correct()
                .for_each(|it| scenario.world.node_mut(it).use_disk(seed + it as u64));
        }
        scenario
    }

    fn add_nodes(&mut self) {
        let (is_cramped, is_mixed) = (self.dice.random_bool(0.6), self.dice.random_bool(0.3));
        for node in self.correct() {
            let (mut config, policy) = (self.world.config(), self.draw_policy(node));
            if is_cramped {
                shrink(&mut self.dice, &mut config);
            }
            if is_mixed && self.dice.random() {
                config.newest_version = 1;
            }
            self.world.add_with(config, policy);
        }
        for _ in self.faulty() {
            let conduct = *Conduct::ALL.choose(&mut self.dice).expect("there are some");
            let node = self.world.add_faulty(conduct);
            // One that fetches nothing goes on telling its own side of each fork.
            if self.dice.random_bool(0.4) {
                self.world.node_mut(node).gossip.reset(false);
            }
        }
    }

    /// The open nodes form a tree, and every other correct node touches it. The rest is chance.
    fn add_edges(&mut self) {
        let (nodes, correct) = (self.side.len(), self.writers.len());
        for node in 1..nodes {
            let anchors = if node < correct { node.min(self.open) } else { correct };
            let anchor = self.dice.random_range(0..anchors);
            self.add_edge(node, anchor);
            if self.dice.random_bool(0.7) {
                let other = self.dice.random_range(0..node.min(correct + 1));
                self.add_edge(node, other);
            }
        }
    }

    fn add_edge(&mut self, a: NodeId, b: NodeId) {
        let line = Line {
            delay: Duration::from_millis(self.dice.random_range(1..200)),
            jitter: Duration::from_millis(self.dice.random_range(0..100)),
            bytes_per_second: 1 << self.dice.random_range(12..24),
        };
        self.edges.push(Edge { a, b, line });
    }

    pub(super) fn draw_policy(&mut self, node: NodeId) -> Policy {
        let mut policy = Policy::default();
        policy.own = Some(self.writers[node].author());
        if node < self.open {
            return policy;
        }
        let rogues = self.rogues.iter().map(Rogue::author);
        let authors: Vec<Author> = self.writers.iter().map(Writer::author).chain(rogues).collect();
        let dice = &mut self.dice;
        policy.only_followed = dice.random_bool(0.4);
        policy.followed = authors.iter().copied().filter(|_| dice.random_bool(0.4)).collect();
        policy.blocked = authors.iter().copied().filter(|_| dice.random_bool(0.15)).collect();
        policy.block_on_evidence = dice.random_bool(0.3);
        policy.author_quota_bytes = dice.random_bool(0.2).then(|| dice.random_range(1..2000));
        policy.store_quota_bytes = dice.random_bool(0.2).then(|| dice.random_range(1..8000));
        policy
    }
}

/// Sizes of a few messages, so that a short history meets every one of them.
fn shrink(dice: &mut Dice, config: &mut Config) {
    config.batch_bytes = dice.random_range(1..2000);
    config.initial_window_bytes = dice.random_range(100..2000);
    config.max_window_bytes = config.initial_window_bytes * dice.random_range(1..4);
    config.unsent_bytes = dice.random_range(1..2000);
    config.total_unsent_bytes = dice.random_range(1..8000);
    config.slice_reads = 1 << dice.random_range(3..10);
    config.max_goals = dice.random_range(8..20);
    config.parked_ancestry_bytes = 1 << dice.random_range(0..16);
    config.outline_bytes = 1 << dice.random_range(8..14);
}
