//! How a fork proof spreads through a large network.

use std::{collections::BTreeSet, time::Duration};

use rand::{SeedableRng, seq::SliceRandom};

use crate::{Dice, Line, NodeId, World, Writer};

/// How many neighbours each node has.
pub const DEGREE: usize = 8;

/// What it took for every node to hold one proof.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    /// The longest chain of nodes that passed it on.
    pub hops: usize,
    /// Until the last node had it, with a round trip of 20 to 40 ms.
    pub time: Duration,
    /// All that was sent until the network was quiet again.
    pub bytes: u64,
}

/// All nodes hold a log of ten messages, and one is shown a rival of the sixth.
pub fn fork_proof(nodes: usize) -> Spread {
    // No round comes in time to help.
    let mut world = World::new(nodes as u64, Duration::from_secs(60));
    let mut writer = Writer::new(0);
    let mut log = writer.extend(5, &[0; 256]);
    let rival = writer.sibling(Vec::new(), &[1; 256]);
    log.extend(writer.extend(5, &[0; 256]));
    for _ in 0..nodes {
        let node = world.add();
        world.node_mut(node).admit(&log);
    }
    let edges = regular_graph(nodes);
    let line = Line { jitter: Duration::from_millis(10), ..Line::default() };
    edges.iter().for_each(|(a, b)| world.connect(*a, *b, line));
    world.run_for(Duration::from_secs(1));
    world.forget_traffic();

    world.node_mut(0).admit([&rival]);
    let mut uninformed: Vec<NodeId> = (0..nodes).collect();
    let time = world.run_until(Duration::from_secs(10), |world| {
        while uninformed.pop_if(|node| world[*node].replica.forked_count() == 1).is_some() {}
        uninformed.is_empty()
    });
    let time = time.expect("the proof reaches every node");
    world.run_for(Duration::from_secs(1));
    assert!(world.agree(&(0..nodes).collect::<Vec<_>>()), "all hold the same proof");
    Spread { hops: longest_delivery(&world, &edges), time, bytes: world.traffic().bytes }
}

/// The depth of the tree of who sent the rival message to whom.
fn longest_delivery(world: &World, edges: &BTreeSet<(NodeId, NodeId)>) -> usize {
    let both_ways = edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
    let deliveries: Vec<_> =
        both_ways.filter(|(from, to)| world.traffic_from(*from, *to).messages > 0).collect();
    let next = |senders: &BTreeSet<NodeId>| {
        let reached = deliveries.iter().filter(|(from, _)| senders.contains(from));
        Some(reached.map(|(_, to)| *to).collect::<BTreeSet<_>>()).filter(|it| !it.is_empty())
    };
    std::iter::successors(Some(BTreeSet::from([0])), next).take(edges.len()).count() - 1
}

/// A ring lattice, scrambled by swapping the ends of edges, which keeps every degree.
fn regular_graph(nodes: usize) -> BTreeSet<(NodeId, NodeId)> {
    let edge = |a: NodeId, b: NodeId| (a.min(b), a.max(b));
    let around = |node| (1..=DEGREE / 2).map(move |step| edge(node, (node + step) % nodes));
    let mut edges: BTreeSet<_> = (0..nodes).flat_map(around).collect();
    let mut dice = Dice::seed_from_u64(0);
    for _ in 0..10 {
        let mut order: Vec<_> = edges.iter().copied().collect();
        order.shuffle(&mut dice);
        for &[(a, b), (c, d)] in order.as_chunks().0 {
            let swapped = [edge(a, d), edge(b, c)];
            if swapped[0] != swapped[1]
                && swapped.iter().all(|it| it.0 != it.1 && !edges.contains(it))
            {
                edges.remove(&(a, b));
                edges.remove(&(c, d));
                edges.extend(swapped);
            }
        }
    }
    edges
}
