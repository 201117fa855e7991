//! The two-phase log: it grows until its author forks, and then shrinks to the earliest fork.

use serde::{Deserialize, Serialize};

use crate::{
    Author, Damage, Journal, Link, MessageId, Reference,
    chain::{self, seq_of},
};

/// One author's log, over the valid messages of one journal.
///
/// It is a pure function of the messages that were appended, in whatever order: walk from the root
/// while there is exactly one successor. The witnesses of a fork are the two successors with the
/// smallest ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Log {
    author: Author,
    last: Option<Link>,
    phase: Phase,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Phase {
    Growing { evidence: Option<Link> },
    Forked { witnesses: [Link; 2] },
}

impl Log {
    /// The empty log.
    pub fn new(author: Author) -> Self {
        Self::growing(author, None, None)
    }

    pub(crate) fn growing(author: Author, last: Option<Link>, evidence: Option<Link>) -> Self {
        Self { author, last, phase: Phase::Growing { evidence } }
    }

    /// Whose log it is.
    pub fn author(&self) -> Author {
        self.author
    }

    /// The newest message of a growing log, or the last before the fork.
    pub fn last(&self) -> Option<Link> {
        self.last
    }

    /// The number of `last`, or 0.
    pub fn seq(&self) -> u64 {
        seq_of(self.last)
    }

    /// What another message would name `last` by.
    pub fn last_reference(&self) -> Option<Reference> {
        self.last.map(|last| Reference { author: self.author, seq: last.seq, id: last.id })
    }

    /// Whether the author has signed two successors of `last`.
    pub fn is_forked(&self) -> bool {
        self.witnesses().is_some()
    }

    /// The two successors of `last` that prove the fork, ascending by id.
    pub fn witnesses(&self) -> Option<[Link; 2]> {
        match self.phase {
            Phase::Growing { .. } => None,
            Phase::Forked { witnesses } => Some(witnesses),
        }
    }

    /// The signed but invalid message with the smallest id. A forked log keeps none.
    pub fn evidence(&self) -> Option<Link> {
        match self.phase {
            Phase::Growing { evidence } => evidence,
            Phase::Forked { .. } => None,
        }
    }

    /// The messages whose causal history a replica must keep to back this log.
    pub fn roots(&self) -> impl Iterator<Item = Link> + use<> {
        self.tips().chain(self.evidence())
    }

    /// The log with one more valid message of its author, and so with that message's log history.
    pub fn append(&self, journal: &impl Journal, message: Link) -> Result<Self, Damage> {
        self.merge(journal, &Self::growing(self.author, Some(message), None))
    }

    /// This growing log with a later `last`, which is taken on trust. It restores a saved state.
    pub fn grown_to(&self, last: Link) -> Self {
        Self { last: Some(last), ..*self }
    }

    /// `⊔`: the least log that is at least both. They must be of one author.
    pub fn merge(&self, journal: &impl Journal, other: &Self) -> Result<Self, Damage> {
        assert_eq!(self.author, other.author, "only logs of one author merge");
        // A growing log adds no fork to one whose `last` it leads up to.
        for (shorter, longer) in [(self, other), (other, self)] {
            if !shorter.is_forked() && chain::leq(journal, shorter.last, longer.last)? {
                return Ok(longer.with_evidence(shorter.evidence()));
            }
        }
        let last = chain::log_prefix(journal, self.last, other.last)?;
        let mut successors = Vec::with_capacity(4);
        for tip in self.tips().chain(other.tips()) {
            successors.extend(chain::ancestor(journal, tip, seq_of(last) + 1)?);
        }
        successors.sort_unstable_by_key(|successor| successor.id);
        successors.dedup();
        let witnesses =
            *successors.first_chunk().ok_or_else(|| Damage::new("a fork has one branch"))?;
        Ok(Self { author: self.author, last, phase: Phase::Forked { witnesses } })
    }

    /// `≤`: whether `other` knows all that this log does, so that merging gives `other`.
    ///
    /// It implies the paper's order, but breaks ties by witnesses and by evidence, and does not put
    /// a growing log below a forked one whose fork it would move back.
    pub fn leq(&self, journal: &impl Journal, other: &Self) -> Result<bool, Damage> {
        Ok(self.author == other.author && self.merge(journal, other)? == *other)
    }

    /// The log as any replica would describe it.
    pub fn state(&self) -> LogState {
        LogState {
            author: self.author,
            seq: self.seq(),
            last: self.last.map(|last| last.id),
            forks: self.witnesses().map(|witnesses| witnesses.map(|witness| witness.id)),
            invalid: self.evidence().map(|evidence| evidence.id),
        }
    }

    pub(crate) fn with_evidence(mut self, more: Option<Link>) -> Self {
        if let Phase::Growing { evidence } = &mut self.phase {
            *evidence = evidence.iter().chain(&more).min_by_key(|link| link.id).copied();
        }
        self
    }

    /// The ends of the log's known branches.
    fn tips(&self) -> impl Iterator<Item = Link> + use<> {
        self.witnesses().map_or([self.last, None], |both| both.map(Some)).into_iter().flatten()
    }
}

/// A log by the ids of its messages: what is hashed, and what a neighbour claims to hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogState {
    /// Whose log it is.
    pub author: Author,
    /// The number of `last`, or 0.
    pub seq: u64,
    /// The newest message of a growing log, or the last before the fork.
    pub last: Option<MessageId>,
    /// The witnesses of the fork, ascending.
    pub forks: Option<[MessageId; 2]>,
    /// The smallest id among the author's signed but invalid messages.
    pub invalid: Option<MessageId>,
}

impl LogState {
    /// What another message would name `last` by.
    pub fn last_reference(&self) -> Option<Reference> {
        self.last.map(|id| Reference { author: self.author, seq: self.seq, id })
    }

    /// Whether some log could have this state.
    pub fn is_well_formed(&self) -> bool {
        (self.seq == 0) == self.last.is_none()
            && self.seq < u64::MAX
            && self.forks.is_none_or(|[first, second]| first < second && self.invalid.is_none())
    }
}
