//! What the operator wants stored.

use std::{collections::BTreeSet, ops::RangeInclusive};

use crate::{Author, Journal, Log, Replica};

/// Which logs a node replicates, and how much it stores. The default is everything, without limit.
///
/// The messages that a replicated log depends on are stored whoever wrote them, quotas permitting.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// The node's own author, which is always replicated and never over a quota.
    pub own: Option<Author>,
    /// Replicates only the `followed` authors, where it would otherwise replicate all.
    pub only_followed: bool,
    /// See `only_followed`.
    pub followed: BTreeSet<Author>,
    /// Authors that are not replicated, followed or not.
    pub blocked: BTreeSet<Author>,
    /// Treats an author as blocked once there is evidence against it.
    pub block_on_evidence: bool,
    /// No more is stored of an author whose messages have reached this size.
    pub author_quota_bytes: Option<u64>,
    /// No more is stored once all messages have reached this size.
    pub store_quota_bytes: Option<u64>,
}

impl Policy {
    /// Whether an author, with this log if any, is blocked.
    pub fn blocks(&self, author: &Author, log: Option<&Log>) -> bool {
        let by_evidence = self.block_on_evidence && log.is_some_and(|log| log.evidence().is_some());
        self.own != Some(*author) && (by_evidence || self.blocked.contains(author))
    }

    /// Whether the node replicates an author's log for its own sake.
    pub fn replicates(&self, author: &Author, log: Option<&Log>) -> bool {
        let chosen = !self.only_followed || self.followed.contains(author);
        self.own == Some(*author) || (chosen && !self.blocks(author, log))
    }

    /// Whether the node may replicate any author in this range.
    pub fn may_replicate(&self, authors: RangeInclusive<Author>) -> bool {
        !self.only_followed
            || self.own.is_some_and(|own| authors.contains(&own))
            || self.followed.range(authors).next().is_some()
    }

    /// Whether the quotas leave room for another message of an author.
    pub fn affords<J: Journal>(&self, replica: &Replica<J>, author: &Author) -> bool {
        let held = || replica.holding(author).map_or(0, |holding| holding.bytes);
        let within_author = self.author_quota_bytes.is_none_or(|quota| held() < quota);
        let within_store =
            self.store_quota_bytes.is_none_or(|quota| replica.message_bytes() < quota);
        (within_author && within_store) || self.own == Some(*author)
    }
}
