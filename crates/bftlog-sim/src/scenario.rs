//! One seeded run: a time of trouble, then healing, then the checks.
//!
//! Healing restores the links between correct nodes and stops the authors. Faulty neighbours stay
//! connected, keep misbehaving, and come back under new names when they are banned.

mod cast;
mod check;
mod rogue;

use std::{ops::Range, panic, time::Duration};

use bftlog_core::{Log, Verdict};
use bftlog_sync::wire::VERSION;
use rand::{RngExt, seq::IteratorRandom};

use self::rogue::Rogue;
use crate::{Dice, INTACT, Line, NodeId, World, Writer, oracle::Oracle, trial::Trial};

/// Enough for a dead branch that arrives at one message a round.
const MAX_HEALING_ROUNDS: u32 = 200;
/// How long correct nodes must exchange nothing but digests.
const QUIET_ROUNDS: u32 = 2;

/// One seed in this many also runs a [`Trial`].
const SEEDS_PER_TRIAL: u64 = 4;

/// How a run went that passed every check.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    /// A hash of every frame that arrived, with where and when.
    pub trace: blake3::Hash,
    /// How many nodes were correct.
    pub correct: usize,
    /// How many were not.
    pub faulty: usize,
    /// How many logs ended forked.
    pub forks: u64,
    /// How many ended with evidence.
    pub evidence: usize,
    /// How many offline proofs the correct nodes ended with.
    pub offline_proofs: usize,
    /// How many times a faulty node was found banned.
    pub bans: usize,
    /// How many commits to real stores a power cut interrupted.
    pub power_cuts: usize,
    /// From healing until the correct nodes agreed and were quiet.
    pub settled_after: Duration,
}

/// A run that broke an invariant.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("seed {seed}: {what}")]
pub struct Failure {
    /// The seed that repeats it.
    pub seed: u64,
    /// What went wrong.
    pub what: String,
}

/// Runs the scenario with this seed.
pub fn run(seed: u64) -> Result<Report, Failure> {
    perform(seed, false)
}

/// The same, and prints every frame as it arrives.
pub fn narrate(seed: u64) -> Result<Report, Failure> {
    perform(seed, true)
}

fn perform(seed: u64, is_narrated: bool) -> Result<Report, Failure> {
    let play = || {
        let mut scenario = Scenario::new(seed);
        scenario.world.is_narrated = is_narrated;
        let report = scenario.play()?;
        if seed.is_multiple_of(SEEDS_PER_TRIAL) {
            Trial::draw(seed, VERSION).run_narrated(is_narrated).check()?;
        }
        Ok(report)
    };
    let outcome = panic::catch_unwind(play).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<&str>().map(ToString::to_string);
        Err(text.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default())
    });
    outcome.map_err(|what| Failure { seed, what })
}

#[derive(Debug, Clone, Copy)]
struct Edge {
    a: NodeId,
    b: NodeId,
    line: Line,
}

#[derive(Debug)]
struct Scenario {
    dice: Dice,
    world: World,
    oracle: Oracle,
    /// The author of each correct node. These nodes come first.
    writers: Vec<Writer>,
    /// This many of them replicate everything. The others have policies that change.
    open: usize,
    rogues: Vec<Rogue>,
    /// Who dials whom.
    edges: Vec<Edge>,
    is_away: Vec<bool>,
    /// Which side of a partition each node is on.
    side: Vec<bool>,
}

impl Scenario {
    fn play(mut self) -> Result<Report, String> {
        let mut bans = 0;
        for _ in 0..self.dice.random_range(20..70) {
            if self.dice.random_bool(0.4) {
                bans += self.redial();
            }
            self.trouble();
            let node = self.dice.random_range(self.correct());
            if self.dice.random_bool(0.3) {
                self.world.node_mut(node).is_power_failing = true;
            }
            let pause = Duration::from_millis(1 << self.dice.random_range(0..12));
            self.world.run_for(pause);
        }
        self.check_safety()?;

        self.heal();
        let (healed, mut complaint) = (self.world.now(), String::new());
        for _ in 0..MAX_HEALING_ROUNDS / QUIET_ROUNDS {
            bans += self.redial();
            self.world.forget_traffic();
            self.world.run_for(self.world.interval * QUIET_ROUNDS);
            self.check_safety()?;
            match self.check_agreement().and_then(|()| self.check_quiet()) {
                Ok(()) => return Ok(self.report(bans, self.world.now() - healed)),
                Err(what) => complaint = what,
            }
        }
        Err(format!("{MAX_HEALING_ROUNDS} rounds after healing, {complaint}"))
    }

    fn correct(&self) -> Range<NodeId> {
        0..self.writers.len()
    }

    fn faulty(&self) -> Range<NodeId> {
        self.writers.len()..self.side.len()
    }

    fn trouble(&mut self) {
        let node = self.dice.random_range(self.correct());
        match self.dice.random_range(0..100) {
            0..25 => self.append(node),
            25..68 => self.release(),
            68..74 => {
                let Edge { a, b, .. } = self.edges[self.dice.random_range(0..self.edges.len())];
                self.world.disconnect(a, b);
            }
            74..78 => self.partition(),
            78..80 => self.side.fill(false),
            80..83 => self.world.restart(node),
            83..87 => {
                let node = self.dice.random_range(0..self.side.len());
                self.is_away[node] ^= true;
                self.world.restart(node);
            }
            87..91 => {
                let node = self.world.node_mut(node);
                node.set_disk_full(!node.is_disk_full());
            }
            91..94 => self.world.node_mut(node).compact(),
            _ => {
                let policy = self.draw_policy(node);
                self.world.node_mut(node).gossip.set_policy(policy);
            }
        }
    }

    /// A correct author signs a few messages, with dependencies on growing logs that its node holds.
    fn append(&mut self, id: NodeId) {
        if self.world[id].is_disk_full() {
            return;
        }
        for _ in 0..self.dice.random_range(1..4) {
            let (node, writer) = (&self.world[id], &mut self.writers[id]);
            let logs = node.replica.frontier().logs().filter_map(Log::last_reference);
            let others = logs.filter(|it| it.author != writer.author());
            let count = self.dice.random_range(0..3);
            let deps = others.filter(|it| !node.replica.has_forked(&it.author));
            let payload = vec![0; self.dice.random_range(0..200)];
            let message = writer.sibling(deps.sample(&mut self.dice, count), &payload);
            if node.replica.judge(message.header()).expect(INTACT) == Verdict::Valid {
                assert!(self.oracle.record(&message), "the core accepts an invalid message");
                self.world.hand(id, [&message]);
                writer.last = Some(message.reference());
            }
        }
        self.world.node_mut(id).commit();
    }

    /// A faulty author signs, and hands the result to a faulty node or to an open one.
    fn release(&mut self) {
        let rogue = self.dice.random_range(0..self.rogues.len());
        let message = self.rogues[rogue].act(&mut self.dice, &mut self.oracle);
        let node = (0..self.open).chain(self.faulty()).choose(&mut self.dice).unwrap_or(0);
        self.world.hand(node, self.oracle.history(message.id()));
    }

    fn partition(&mut self) {
        self.side.fill_with(|| self.dice.random());
        for Edge { a, b, .. } in self.edges.iter().filter(|it| self.side[it.a] != self.side[it.b]) {
            self.world.disconnect(*a, *b);
        }
    }

    /// Brings up every link that can be up. Returns how many faulty nodes needed a new name for it.
    fn redial(&mut self) -> usize {
        let mut bans = 0;
        for &Edge { a, b, line } in &self.edges {
            if self.world.bans(b, a) && self.dice.random_bool(0.5) {
                self.world.disguise(a);
                bans += 1;
            }
            if self.side[a] == self.side[b] && !self.is_away[a] && !self.is_away[b] {
                self.world.connect(a, b, line);
            }
        }
        bans
    }

    fn heal(&mut self) {
        self.side.fill(false);
        self.is_away.fill(false);
        for id in self.correct() {
            let node = self.world.node_mut(id);
            node.set_disk_full(false);
            node.is_power_failing = false;
        }
    }

    fn check_quiet(&self) -> Result<(), String> {
        let correct = self.correct();
        let among = |from, to| correct.contains(&from) && correct.contains(&to);
        match self.world.traffic_where(among) {
            traffic if traffic.busy_frames == 0 => Ok(()),
            traffic => Err(format!("the correct nodes agree and are not quiet: {traffic:?}")),
        }
    }

    fn report(&self, bans: usize, settled_after: Duration) -> Report {
        let replica = &self.world[0].replica;
        let offline = self.correct().map(|node| self.world[node].replica.offline_proofs().len());
        Report {
            trace: self.world.trace(),
            correct: self.correct().len(),
            faulty: self.faulty().len(),
            forks: replica.forked_count(),
            evidence: replica.frontier().logs().filter_map(Log::evidence).count(),
            offline_proofs: offline.sum(),
            bans,
            power_cuts: self.world.power_cuts,
            settled_after,
        }
    }
}
