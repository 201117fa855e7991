//! Seeded runs of settlement: the real notary and the real gossip, among forking authors, faulty
//! notaries, partitions, restarts and compactions.
//!
//! With n notaries and a threshold of k, every run checks that nothing settled on a node is ever
//! unsettled there. If fewer than 2k − n notaries lie or fork, it checks that no two rivals settle on
//! any nodes. If at most n − k are faulty in any way, it checks that after healing every correct
//! author's message settles on every node, with a receipt, and that the notaries then fall silent.

mod audit;
mod notaries;

use std::{panic, time::Duration};

use bftlog_core::{
    Authentic, Author, Verdict,
    settlement::{Quorum, Receipt},
};
use rand::{
    RngExt, SeedableRng,
    seq::{IndexedRandom, IteratorRandom, SliceRandom},
};

use self::{
    audit::Audit,
    notaries::{Fault, Post},
};
use crate::{Dice, INTACT, Line, NodeId, World, Writer, scenario::Failure};

const INTERVAL: Duration = Duration::from_millis(500);
/// Something happens, and each notary gets a turn, this often.
const TICK: Duration = Duration::from_millis(40);
/// Far more than healing takes.
const MAX_HEALING_TICKS: u32 = 2000;

/// How a run went that passed every check.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Report {
    /// Whether few enough notaries lied or forked for safety to be checked.
    pub checked_safety: bool,
    /// Whether few enough were faulty for progress to be checked.
    pub checked_progress: bool,
    /// How many notaries were faulty.
    pub faulty: usize,
    /// Whether two rivals were each acknowledged by some notary.
    pub was_contested: bool,
    /// Whether a message was settled on a node that knew it to be past its author's fork point.
    pub outlived_a_fork: bool,
    /// Whether a notary's own log ended forked.
    pub had_forked_notary: bool,
    /// Whether two rivals settled, as they may with too many liars.
    pub broke_safety: bool,
}

/// Runs the scenario with this seed.
pub fn run(seed: u64) -> Result<Report, Failure> {
    let outcome = panic::catch_unwind(|| Scenario::draw(seed).play());
    let outcome = outcome.unwrap_or_else(|_| Err("it panicked".into()));
    outcome.map_err(|what| Failure { seed, what })
}

/// Splits a network in which 2k − n notaries acknowledge on both sides, and has an author tell each
/// side another story. Returns those liars, and each side's receipt.
///
/// # Panics
/// If a side's story does not settle.
pub fn with_one_liar_too_many(notaries: usize, threshold: usize) -> (Vec<Author>, [Receipt; 2]) {
    let (liars, on_each_side) = (2 * threshold - notaries, notaries - threshold);
    let mut faults = vec![Some(Fault::Twins); liars];
    faults.resize(notaries, None);
    let mut scenario = Scenario::new(0, &faults, threshold);
    // The twins come in pairs, and the correct notaries after them. Each author has a node too.
    let sides = (0..2 * (liars + on_each_side) + 2).map(|node| node % 2 == 1);
    scenario.partition(&sides.collect::<Vec<_>>());
    let receipts = [0, 1].map(|side| {
        let story = scenario.rogues[0].sibling(Vec::new(), &[side as u8]);
        scenario.world.node_mut(side).admit([&story]);
        (0..100).for_each(|_| scenario.tick());
        scenario.audit.receipt(&scenario.world[side], &story.reference()).expect("it settles")
    });
    (scenario.audit.quorum.notaries()[..liars].to_vec(), receipts)
}

#[derive(Debug)]
struct Scenario {
    dice: Dice,
    world: World,
    nodes: usize,
    faults: Vec<Option<Fault>>,
    posts: Vec<Post>,
    /// The correct authors, each with its node.
    writers: Vec<(NodeId, Writer)>,
    /// The authors that fork, and all that they have signed.
    rogues: Vec<Writer>,
    stories: Vec<Authentic>,
    audit: Audit,
}

impl Scenario {
    fn draw(seed: u64) -> Self {
        let mut dice = Dice::seed_from_u64(seed);
        let n = *[1, 3, 4, 4, 4, 4, 5, 7].choose(&mut dice).expect("it is not empty");
        let k =
            if dice.random_bool(0.7) { 2 * n / 3 + 1 } else { dice.random_range(n / 2 + 1..=n) };
        // Mostly as many faults as one promise or the other allows.
        let bounds = [2 * k - n - 1, n - k, 2 * k - n - 1, n - k, dice.random_range(0..=n)];
        let faulty = *bounds.choose(&mut dice).expect("it is not empty");
        let mut faults: Vec<_> = (0..faulty).map(|_| Some(Fault::draw(&mut dice))).collect();
        faults.resize(n, None);
        faults.shuffle(&mut dice);
        Self::new(dice.random(), &faults, k)
    }

    fn new(seed: u64, faults: &[Option<Fault>], threshold: usize) -> Self {
        let mut world = World::new(seed, INTERVAL);
        let (mut posts, mut keys) = (Vec::new(), Vec::new());
        for (number, fault) in (0..).zip(faults) {
            let nodes = if *fault == Some(Fault::Twins) { 2 } else { 1 };
            posts.extend((0..nodes).map(|_| Post::new(number, world.add(), *fault)));
            keys.extend(posts.last().map(Post::author));
        }
        let writers: Vec<_> = (0..2).map(|number| (world.add(), Writer::new(number))).collect();
        let nodes = posts.len() + writers.len();
        let quorum = Quorum::new(keys, Some(threshold)).expect("the threshold is over half");
        Self {
            dice: Dice::seed_from_u64(seed),
            rogues: (10..12).map(Writer::new).collect(),
            stories: Vec::new(),
            audit: Audit::new(quorum, nodes),
            faults: faults.to_vec(),
            world,
            nodes,
            posts,
            writers,
        }
    }

    fn play(mut self) -> Result<Report, String> {
        let (n, k) = (self.faults.len(), self.audit.quorum.threshold());
        let faults = || self.faults.iter().flatten();
        let liars = faults().filter(|fault| !matches!(fault, Fault::Silent(_))).count();
        let (faulty, checked_safety) = (faults().count(), liars < 2 * k - n);
        let checked_progress = faulty <= n - k;

        self.repartition();
        for _ in 0..self.dice.random_range(15..45) {
            self.cause_trouble();
            self.tick();
            self.audit.observe(&self.world)?;
        }
        self.heal()?;
        self.audit.compare_with_naive_count(&self.world)?;
        if checked_progress {
            let newest: Vec<_> =
                self.writers.iter().filter_map(|(_, writer)| writer.last).collect();
            let node = self.dice.random_range(0..self.nodes);
            self.audit.require_settled(&self.world, &newest, node)?;
        }
        let rivals = self.audit.settled_rivals();
        if let Some([a, b]) = rivals.filter(|_| checked_safety) {
            return Err(format!("the rivals {a:.8} and {b:.8} have both settled"));
        }
        let replica = &self.world[0].replica;
        Ok(Report {
            checked_safety,
            checked_progress,
            faulty,
            was_contested: self.audit.was_contested,
            outlived_a_fork: self.audit.outlived_a_fork,
            had_forked_notary: self.posts.iter().any(|post| replica.has_forked(&post.author())),
            broke_safety: rivals.is_some(),
        })
    }

    /// Joins all nodes, and runs until they agree and no notary has signed for two rounds.
    fn heal(&mut self) -> Result<(), String> {
        self.partition(&vec![false; self.nodes]);
        let all: Vec<_> = (0..self.nodes).collect();
        let count = |world: &World| all.iter().map(|it| world[*it].replica.message_count()).sum();
        let (mut messages, mut quiet_since): (u64, _) = (0, self.world.now());
        for _ in 0..MAX_HEALING_TICKS {
            self.tick();
            if std::mem::replace(&mut messages, count(&self.world)) != messages {
                quiet_since = self.world.now();
                self.audit.observe(&self.world)?;
            } else if self.world.now() > quiet_since + 2 * INTERVAL && self.world.agree(&all) {
                return Ok(());
            }
        }
        Err("the nodes did not agree, or the notaries did not fall silent".into())
    }

    fn tick(&mut self) {
        self.posts.iter_mut().for_each(|post| post.work(&mut self.world));
        self.world.run_for(TICK);
    }

    fn cause_trouble(&mut self) {
        let node = self.dice.random_range(0..self.nodes);
        match self.dice.random_range(0..14) {
            0..3 => self.write(),
            3..9 => self.tell_story(node),
            9 => self.repartition(),
            10 | 11 => {
                // What a notary has signed and not yet committed is lost.
                self.posts.iter_mut().for_each(|post| post.work(&mut self.world));
                self.world.restart(node);
                self.posts.iter_mut().for_each(|post| post.note_restart(node));
                let peer = self.dice.random_range(0..self.nodes);
                self.world.connect(node, peer, Line::default());
            }
            _ => self.world.node_mut(node).compact_keeping(self.audit.quorum.notaries()),
        }
    }

    /// A correct author appends, and perhaps depends on what a rogue has told its node.
    fn write(&mut self) {
        let (node, writer) = self.writers.iter_mut().choose(&mut self.dice).expect("there are two");
        let node = self.world.node_mut(*node);
        let dep = self.stories.choose(&mut self.dice).map(Authentic::reference);
        let is_valid = |it: &Authentic| node.replica.judge(it.header()) == Ok(Verdict::Valid);
        let deps = dep.filter(|dep| is_valid(&writer.sibling(vec![*dep], b"")));
        let message = writer.append(Vec::from_iter(deps), b"");
        node.admit([&message]);
        node.commit();
        self.audit.learn(&message);
    }

    /// A rogue extends what a node takes for its log, or forks it, and tells only that node and the
    /// notaries that lie.
    fn tell_story(&mut self, node: NodeId) {
        let mut rogue = self.rogues.choose(&mut self.dice).expect("there are two").clone();
        let author = rogue.author();
        rogue.last = if self.dice.random_bool(0.8) {
            self.world[node].log(&author).and_then(|log| log.last_reference())
        } else {
            let earlier = self.stories.iter().map(Authentic::reference);
            earlier.filter(|it| it.author == author).choose(&mut self.dice)
        };
        let story = rogue.sibling(Vec::new(), &self.stories.len().to_le_bytes());
        self.audit.learn(&story);
        self.stories.push(story.clone());
        let chain = self.audit.chain(&story.reference());
        let told: Vec<_> =
            self.stories.iter().filter(|it| chain.contains(&it.reference())).collect();
        self.world.node_mut(node).admit(told);
        for post in &mut self.posts {
            let lies = post.lie_about(&chain, &mut self.dice);
            lies.iter()
                .for_each(|it| _ = self.world.node_mut(node).replica.admit(it).expect(INTACT));
        }
    }

    fn repartition(&mut self) {
        let sides: Vec<_> = (0..self.nodes).map(|_| self.dice.random()).collect();
        self.partition(&sides);
    }

    /// Joins the nodes of each side in a chain with a few short cuts, and cuts all other links.
    fn partition(&mut self, sides: &[bool]) {
        for a in 0..self.nodes {
            let next = (a + 1..self.nodes).find(|b| sides[*b] == sides[a]);
            for b in a + 1..self.nodes {
                if Some(b) == next || (sides[a] == sides[b] && self.dice.random_bool(0.15)) {
                    let delay = Duration::from_millis(self.dice.random_range(1..30));
                    self.world.connect(a, b, Line::fast(delay));
                } else {
                    self.world.disconnect(a, b);
                }
            }
        }
    }
}
