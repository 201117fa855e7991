//! A network of nodes on a virtual clock.

mod decoder;
mod events;
mod traffic;

pub use traffic::Traffic;

use std::{collections::BTreeMap, ops::Index, time::Duration};

use bftlog_core::{Authentic, Network, Policy};
use bftlog_sync::{Config, NeighbourId};
use rand::{RngExt, SeedableRng};

use self::{
    decoder::Decoder,
    events::{Event, far_end},
};
use crate::{Conduct, Dice, Node, conduct::Liar};

/// Nodes are numbered from 0, as they are added.
pub type NodeId = usize;

/// What a connection is like, in each direction.
#[derive(Debug, Clone, Copy)]
pub struct Line {
    /// The least time that a frame is on its way.
    pub delay: Duration,
    /// How much longer it may be.
    pub jitter: Duration,
    /// How fast frames leave.
    pub bytes_per_second: u64,
}

impl Line {
    /// Ten gigabits a second, with this delay each way.
    pub const fn fast(delay: Duration) -> Self {
        Self { delay, jitter: Duration::ZERO, bytes_per_second: 1_250_000_000 }
    }
}

/// A round trip of 20 ms.
impl Default for Line {
    fn default() -> Self {
        Self::fast(Duration::from_millis(10))
    }
}

#[derive(Debug)]
struct Host {
    node: Node,
    liar: Option<Liar>,
    next_turn: Duration,
}

/// One node's end of a connection.
#[derive(Debug)]
struct End {
    node: NodeId,
    peer: NodeId,
    line: Line,
    busy_until: Duration,
    last_arrival: Duration,
}

/// Nodes, their connections, and all that is about to happen to them.
///
/// Running it panics if a log moves backwards, or if one correct node drops another.
#[derive(Debug)]
pub struct World {
    /// The mean time between the rounds of a node with the default settings.
    pub interval: Duration,
    /// How long a node gathers inputs for one commit.
    pub commit_delay: Duration,
    /// Whether to print every frame as it arrives.
    pub is_narrated: bool,
    /// How many commits to real stores have been cut short.
    pub power_cuts: usize,
    /// When a frame other than a digest last arrived.
    pub last_busy: Duration,
    now: Duration,
    dice: Dice,
    hosts: Vec<Host>,
    ends: BTreeMap<NeighbourId, End>,
    /// Each node's end of its connection to a peer.
    connections: BTreeMap<(NodeId, NodeId), NeighbourId>,
    dialled: u64,
    /// Until when a node refuses a peer.
    bans: BTreeMap<(NodeId, NodeId), Duration>,
    /// By time, and then in the order in which they were scheduled.
    events: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
    decoder: Decoder,
    /// By sender and receiver.
    traffic: BTreeMap<(NodeId, NodeId), Traffic>,
    trace: blake3::Hasher,
}

impl World {
    /// A world with no nodes, in which rounds come this often.
    pub fn new(seed: u64, interval: Duration) -> Self {
        Self {
            interval,
            commit_delay: Duration::from_millis(1),
            is_narrated: false,
            power_cuts: 0,
            last_busy: Duration::ZERO,
            now: Duration::ZERO,
            dice: Dice::seed_from_u64(seed),
            hosts: Vec::new(),
            ends: BTreeMap::new(),
            connections: BTreeMap::new(),
            dialled: 0,
            bans: BTreeMap::new(),
            events: BTreeMap::new(),
            scheduled: 0,
            decoder: Decoder::default(),
            traffic: BTreeMap::new(),
            trace: blake3::Hasher::new(),
        }
    }

    /// The default settings, with a jitter of their own.
    pub fn config(&mut self) -> Config {
        Config::new(Network::default(), self.interval, self.dice.random())
    }

    /// Adds a correct node that replicates everything, with the default settings.
    pub fn add(&mut self) -> NodeId {
        let config = self.config();
        self.add_with(config, Policy::default())
    }

    /// Adds a correct node.
    pub fn add_with(&mut self, config: Config, policy: Policy) -> NodeId {
        let node = Node::new(self.now, config, policy);
        self.hosts.push(Host { node, liar: None, next_turn: Duration::MAX });
        self.hosts.len() - 1
    }

    /// Adds a correct node that replicates everything, and holds these messages.
    pub fn add_holder(&mut self, messages: &[Authentic]) -> NodeId {
        let node = self.add();
        self.hand(node, messages);
        node
    }

    /// Has a node admit messages, which no node then needs to check.
    pub fn hand<'a>(&mut self, node: NodeId, messages: impl IntoIterator<Item = &'a Authentic>) {
        for message in messages {
            self.decoder.remember(message);
            self.node_mut(node).admit([message]);
        }
    }

    /// Adds a faulty node.
    pub fn add_faulty(&mut self, conduct: Conduct) -> NodeId {
        let mut config = self.config();
        if conduct == Conduct::Trickle {
            config.batch_bytes = 1;
        }
        let node = self.add_with(config, Policy::default());
        self.hosts[node].liar = Some(Liar::new(conduct));
        node
    }

    /// Whether a node follows the protocol.
    pub fn is_correct(&self, node: NodeId) -> bool {
        self.hosts[node].liar.is_none()
    }

    /// A node, to change it. It commits and polls soon afterwards.
    pub fn node_mut(&mut self, node: NodeId) -> &mut Node {
        self.wake(node, self.now + self.commit_delay);
        &mut self.hosts[node].node
    }

    /// Connects two nodes, unless they are connected or one has banned the other.
    pub fn connect(&mut self, a: NodeId, b: NodeId, line: Line) {
        if a == b || self.neighbour(a, b).is_some() || self.bans(a, b) || self.bans(b, a) {
            return;
        }
        let (near, now) = (NeighbourId(2 * self.dialled), self.now);
        self.dialled += 1;
        for (end, node, peer) in [(near, a, b), (far_end(near), b, a)] {
            self.ends.insert(end, End { node, peer, line, busy_until: now, last_arrival: now });
            self.connections.insert((node, peer), end);
            self.node_mut(node).gossip.connected(now, end);
        }
    }

    /// Breaks a connection. What was on its way is lost.
    pub fn disconnect(&mut self, a: NodeId, b: NodeId) {
        for (node, peer) in [(a, b), (b, a)] {
            if let Some(end) = self.connections.remove(&(node, peer)) {
                self.ends.remove(&end);
                self.node_mut(node).gossip.disconnected(end);
            }
        }
    }

    /// Stops a node without warning, and starts it again with no connections.
    pub fn restart(&mut self, node: NodeId) {
        (0..self.hosts.len()).for_each(|peer| self.disconnect(node, peer));
        let now = self.now;
        self.node_mut(node).restart(now);
    }

    /// What a node calls its connection to a peer.
    pub fn neighbour(&self, node: NodeId, peer: NodeId) -> Option<NeighbourId> {
        self.connections.get(&(node, peer)).copied()
    }

    /// Whether a node has banned a peer.
    pub fn bans(&self, node: NodeId, peer: NodeId) -> bool {
        self.bans.get(&(node, peer)).is_some_and(|until| self.now < *until)
    }

    /// Gives a faulty node a new identity, which nobody has banned.
    pub fn disguise(&mut self, node: NodeId) {
        self.bans.retain(|(_, peer), _| *peer != node);
    }

    /// The time since the start.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Lets time pass.
    pub fn run_for(&mut self, time: Duration) {
        self.run_until(time, |_| false);
    }

    /// Runs until a condition holds, and returns how long that took. `None` if time ran out.
    pub fn run_until(
        &mut self,
        most: Duration,
        mut is_done: impl FnMut(&Self) -> bool,
    ) -> Option<Duration> {
        let start = self.now;
        while !is_done(self) {
            if !self.step(start + most) {
                return None;
            }
        }
        Some(self.now - start)
    }

    /// Whether these nodes have one digest.
    pub fn agree(&self, nodes: &[NodeId]) -> bool {
        let digest = |node: NodeId| self[node].replica.frontier().digest();
        nodes.windows(2).all(|pair| digest(pair[0]) == digest(pair[1]))
    }

    /// What has arrived since [`forget_traffic`](Self::forget_traffic), on all links.
    pub fn traffic(&self) -> Traffic {
        self.traffic_where(|_, _| true)
    }

    /// The same for some senders and receivers.
    pub fn traffic_where(&self, counts: impl Fn(NodeId, NodeId) -> bool) -> Traffic {
        self.traffic.iter().filter(|((from, to), _)| counts(*from, *to)).map(|(_, it)| *it).sum()
    }

    /// The same for one sender and one receiver.
    pub fn traffic_from(&self, sender: NodeId, receiver: NodeId) -> Traffic {
        self.traffic.get(&(sender, receiver)).copied().unwrap_or_default()
    }

    /// Starts counting afresh.
    pub fn forget_traffic(&mut self) {
        self.traffic.clear();
    }

    /// A hash of every frame that has arrived, with where and when.
    pub fn trace(&self) -> blake3::Hash {
        self.trace.finalize()
    }
}

impl Index<NodeId> for World {
    type Output = Node;

    fn index(&self, node: NodeId) -> &Node {
        &self.hosts[node].node
    }
}
