//! What must hold of the correct nodes: always, and once the network has healed.

use bftlog_core::{Log, LogState, MessageId};

use super::Scenario;
use crate::{Node, NodeId};

impl Scenario {
    /// No correct author is ever blamed, and each frontier follows from the messages stored.
    pub(super) fn check_safety(&self) -> Result<(), String> {
        for id in self.correct() {
            let node = &self.world[id];
            for author in self.writers.iter().map(|writer| writer.author()) {
                let has_evidence = node.log(&author).is_some_and(|log| log.invalid.is_some());
                if has_evidence || node.replica.has_forked(&author) {
                    return Err(format!("node {id} blames the correct author {author:?}"));
                }
            }
            let stored = node.replica.journal().messages().map(|entry| entry.id);
            let (held, due) = (frontier(node), self.oracle.frontier(stored));
            if held != due {
                return Err(format!("node {id} has {held:?}, and its messages give {due:?}"));
            }
        }
        Ok(())
    }

    /// Each node has all that its policy allows of what any correct node has seen.
    pub(super) fn check_agreement(&self) -> Result<(), String> {
        let due = self.oracle.frontier(self.correct().flat_map(|node| self.contribution(node)));
        for writer in &self.writers {
            let log = due.iter().find(|log| log.author == writer.author());
            if log.and_then(LogState::last_reference) != writer.last {
                return Err(format!("the log of {:?} is not whole: {log:?}", writer.author()));
            }
        }
        for node in self.correct() {
            due.iter().try_for_each(|log| self.check_log(node, log))?;
        }
        let open: Vec<_> = (0..self.open).collect();
        self.world.agree(&open).then_some(()).ok_or_else(|| "equal logs have two digests".into())
    }

    /// The messages of a node that the others must account for. Nobody asks for the growing log of
    /// an author who is known to have forked, and a policy may keep a node's copy growing.
    fn contribution(&self, id: NodeId) -> impl Iterator<Item = MessageId> {
        let replica = &self.world[id].replica;
        let is_dead =
            |log: &Log| self.world[0].log(&log.author()).is_some_and(|it| it.forks.is_some());
        let left_behind = replica.authors().filter(|(log, _)| !log.is_forked() && is_dead(log));
        let left_behind: Vec<_> = left_behind.map(|(_, holding)| holding.number).collect();
        let messages = replica.journal().messages();
        messages.filter(move |entry| !left_behind.contains(&entry.author)).map(|entry| entry.id)
    }

    fn check_log(&self, id: NodeId, due: &LogState) -> Result<(), String> {
        let Node { replica, gossip, .. } = &self.world[id];
        let (policy, held) = (gossip.policy(), replica.frontier().get(&due.author));
        // A quota that one author has reached also stops the logs that depend on that author.
        let mut authors = replica.frontier().logs().map(Log::author).chain([due.author]);
        let has_room = authors.all(|author| policy.affords(replica, &author))
            && policy.store_quota_bytes.is_none_or(|quota| replica.message_bytes() < quota);
        let is_satisfied = if has_room && policy.replicates(&due.author, held) {
            held.map(Log::state) == Some(*due)
        } else {
            let must_know = held.is_some() && !policy.blocks(&due.author, held);
            !must_know || due.forks.is_none() || replica.has_forked(&due.author)
        };
        let held = held.map(Log::state);
        let complaint = || format!("node {id} has {held:?} for {due:?}, under {policy:?}");
        is_satisfied.then_some(()).ok_or_else(complaint)
    }
}

fn frontier(node: &Node) -> Vec<LogState> {
    node.replica.frontier().logs().map(Log::state).collect()
}
