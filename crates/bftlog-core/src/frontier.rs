//! The frontier: the state of every log that a replica knows.

use std::{cell::RefCell, ops::RangeBounds};

use crate::{
    Author, Damage, Digest, Journal, Log, Prefix,
    digest::HashTree,
    history::{self, PositionSet},
    log_table::LogTable,
};

/// At most one log for each author, over the valid messages of one journal.
#[derive(Debug, Clone, Default)]
pub struct Frontier {
    logs: LogTable,
    tree: RefCell<HashTree>,
}

impl Frontier {
    /// An author's log.
    pub fn get(&self, author: &Author) -> Option<&Log> {
        self.logs.get(author)
    }

    /// All logs, ascending by author.
    pub fn logs(&self) -> impl ExactSizeIterator<Item = &Log> {
        self.logs.all()
    }

    /// The logs of a range of authors, ascending.
    pub fn range(&self, authors: impl RangeBounds<Author>) -> impl Iterator<Item = &Log> {
        self.logs.range(authors)
    }

    /// Merges a log into its author's.
    pub fn update(&mut self, journal: &impl Journal, log: &Log) -> Result<(), Damage> {
        let merged = match self.get(&log.author()) {
            Some(known) => known.merge(journal, log)?,
            None => *log,
        };
        self.replace(merged);
        Ok(())
    }

    /// `⊔`: the least frontier that is at least both.
    pub fn merge(&self, journal: &impl Journal, other: &Self) -> Result<Self, Damage> {
        let mut merged = self.clone();
        for log in other.logs() {
            merged.update(journal, log)?;
        }
        Ok(merged)
    }

    /// `≤`: whether `other` has every one of these logs, or a later state of it.
    pub fn leq(&self, journal: &impl Journal, other: &Self) -> Result<bool, Damage> {
        for log in self.logs() {
            match other.get(&log.author()) {
                Some(theirs) if log.leq(journal, theirs)? => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Messages(F), with the evidence: all that another replica needs to reach this frontier.
    pub fn messages(&self, journal: &impl Journal) -> Result<PositionSet, Damage> {
        history::reachable(journal, self.logs().flat_map(Log::roots).map(|root| root.position))
    }

    /// A hash that is equal on two replicas exactly when their frontiers are.
    pub fn digest(&self) -> Digest {
        self.subtree_digest(Prefix::ROOT)
    }

    /// The same for the logs of the authors that start with a prefix.
    pub fn subtree_digest(&self, prefix: Prefix) -> Digest {
        self.tree.borrow_mut().hash(&self.logs, prefix)
    }

    /// How many subtrees have been hashed so far, so that tests can count work and need not time it.
    pub fn hashes_computed(&self) -> u64 {
        self.tree.borrow().computed
    }

    pub(crate) fn replace(&mut self, log: Log) -> Option<Log> {
        self.tree.get_mut().forget(&log.author());
        self.logs.insert(log)
    }

    pub(crate) fn remove(&mut self, author: &Author) -> Option<Log> {
        self.tree.get_mut().forget(author);
        self.logs.remove(author)
    }
}

impl PartialEq for Frontier {
    fn eq(&self, other: &Self) -> bool {
        self.logs().eq(other.logs())
    }
}

impl Eq for Frontier {}
