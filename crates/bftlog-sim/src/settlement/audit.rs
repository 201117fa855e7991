//! Watches what every node calls settled, and compares it with a naive count.

use std::collections::{BTreeMap, BTreeSet};

use bftlog_core::{
    Authentic, Author, Journal, Link, Network, Reference, Verifier,
    settlement::{Coverage, Quorum, Receipt},
};

use crate::{INTACT, Node, NodeId, World};

#[derive(Debug)]
pub(super) struct Audit {
    pub(super) quorum: Quorum,
    pub(super) was_contested: bool,
    pub(super) outlived_a_fork: bool,
    /// Every message of an author, with the one before it.
    prev: BTreeMap<Reference, Option<Reference>>,
    /// For each node, all that it has called settled.
    settled: Vec<BTreeSet<Reference>>,
}

impl Audit {
    pub(super) fn new(quorum: Quorum, nodes: usize) -> Self {
        let (prev, settled) = (BTreeMap::new(), vec![BTreeSet::new(); nodes]);
        Self { quorum, was_contested: false, outlived_a_fork: false, prev, settled }
    }

    pub(super) fn learn(&mut self, message: &Authentic) {
        self.prev.insert(message.reference(), message.header().prev_reference());
    }

    /// An author's message and all before it, oldest first.
    pub(super) fn chain(&self, tip: &Reference) -> Vec<Reference> {
        let earlier = |it: &Reference| self.prev.get(it).copied().flatten();
        let mut chain: Vec<_> = std::iter::successors(Some(*tip), earlier).collect();
        chain.reverse();
        chain
    }

    /// Asks each node what is settled, as of its last commit. Fails if any has taken something back.
    pub(super) fn observe(&mut self, world: &World) -> Result<(), String> {
        for id in (0..self.settled.len()).filter(|id| world[*id].replica.updates().len() == 0) {
            let now = self.settled_on(&world[id]);
            if let Some(lost) = self.settled[id].difference(&now).next() {
                return Err(format!("{lost:.8} was settled on node {id}, and no longer is"));
            }
            let is_dead =
                |it: &Reference| world[id].log(&it.author).is_some_and(|log| log.seq < it.seq);
            self.outlived_a_fork |= now.iter().any(is_dead);
            self.settled[id] = now;
        }
        Ok(())
    }

    fn settled_on(&self, node: &Node) -> BTreeSet<Reference> {
        let coverage = Coverage::of(&node.replica, &self.quorum).expect(INTACT);
        let mut settled = BTreeSet::new();
        for (log, holding) in node.replica.authors() {
            let author = log.author();
            if !self.quorum.notaries().contains(&author) {
                let tips = coverage.settled(node.replica.journal(), holding.number).expect(INTACT);
                let chain = |Link { seq, id, .. }| self.chain(&Reference { author, seq, id });
                settled.extend(tips.into_iter().flat_map(chain));
            }
        }
        settled
    }

    /// Counts, from every message that a node holds, which notaries cover what.
    pub(super) fn compare_with_naive_count(&mut self, world: &World) -> Result<(), String> {
        let mut acknowledged = BTreeSet::new();
        for id in 0..self.settled.len() {
            let journal = world[id].replica.journal();
            let mut by = BTreeMap::<Reference, BTreeSet<Author>>::new();
            let entries = journal.entries_after(None).map(|entry| entry.expect(INTACT));
            for entry in entries.filter(|entry| entry.kind.is_valid_message()) {
                let header = journal.message(entry.position).expect(INTACT).header().clone();
                let deps =
                    header.deps.iter().filter(|_| self.quorum.notaries().contains(&header.author));
                for covered in deps.flat_map(|dep| self.chain(dep)) {
                    by.entry(covered).or_default().insert(header.author);
                }
            }
            acknowledged.extend(by.keys().copied());
            by.retain(|_, notaries| notaries.len() >= self.quorum.threshold());
            let found = self.settled_on(&world[id]);
            if !found.iter().eq(by.keys()) {
                return Err(format!("node {id} calls {found:?} settled, and a count gives {by:?}"));
            }
        }
        if let Some(stray) = acknowledged.iter().find(|it| !self.prev.contains_key(it)) {
            return Err(format!("the acknowledgement {stray:.8} was acknowledged"));
        }
        self.was_contested = rivals(&acknowledged).is_some();
        Ok(())
    }

    /// Fails unless these messages are settled on every node, and one node has their receipts.
    pub(super) fn require_settled(
        &self,
        world: &World,
        messages: &[Reference],
        with_receipts: NodeId,
    ) -> Result<(), String> {
        for id in 0..self.settled.len() {
            let settled = self.settled_on(&world[id]);
            let lacks_receipt = |it| id == with_receipts && self.receipt(&world[id], it).is_none();
            if let Some(it) = messages.iter().find(|it| !settled.contains(it) || lacks_receipt(it))
            {
                return Err(format!("{it:.8} has not settled on node {id}, or has no receipt"));
            }
        }
        Ok(())
    }

    /// A receipt from a node, if it has one that holds for the quorum.
    pub(super) fn receipt(&self, node: &Node, message: &Reference) -> Option<Receipt> {
        let coverage = Coverage::of(&node.replica, &self.quorum).expect(INTACT);
        let link = node.replica.locate(message).expect(INTACT)?;
        let verifier = Verifier::new(Network::default());
        let receipt = coverage.receipt(node.replica.journal(), &verifier, link).expect(INTACT).ok();
        receipt.filter(|it| it.reference() == *message && it.verify(&self.quorum).is_ok())
    }

    /// Two rivals that have settled, on one node or on two.
    pub(super) fn settled_rivals(&self) -> Option<[Reference; 2]> {
        rivals(&self.settled.iter().flatten().copied().collect())
    }
}

fn rivals(messages: &BTreeSet<Reference>) -> Option<[Reference; 2]> {
    let mut pairs = messages.iter().zip(messages.iter().skip(1));
    pairs.find(|(a, b)| (a.author, a.seq) == (b.author, b.seq)).map(|(a, b)| [*a, *b])
}
