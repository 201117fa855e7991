//! What the operator wants stored.

use std::{collections::BTreeSet, ops::RangeInclusive};

use crate::{Author, Journal, Log, Proof, Replica};

/// How far the witness of a fork may go past a quota. A larger one is kept as an offline proof.
const WITNESS_RESERVE_BYTES: u64 = 64 * 1024;
/// An offline proof of up to this size, which has room for nine dependencies, always fits beside its log.
const SMALL_PROOF_BYTES: u64 = 1024;

/// Which logs a node replicates, and how much it stores. The default is everything, without limit.
///
/// The messages that a replicated log depends on are stored whoever wrote them, quotas permitting.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// The node's own author, which is always replicated and never over a quota.
    pub own: Option<Author>,
    /// Further authors that the node signs for, to which the same applies.
    pub further_own: BTreeSet<Author>,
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
    /// Obeys authors' requests for erasure, and takes a consent in a payload's place.
    pub honour_erasure: bool,
}

impl Policy {
    /// The authors that the node signs for.
    pub fn own_keys(&self) -> impl Iterator<Item = Author> {
        self.own.iter().chain(&self.further_own).copied()
    }

    /// Whether the node signs for an author.
    pub fn is_own(&self, author: &Author) -> bool {
        self.own.as_ref() == Some(author) || self.further_own.contains(author)
    }

    /// Whether it signs for any author in this range.
    pub fn owns_any(&self, authors: RangeInclusive<Author>) -> bool {
        self.own.is_some_and(|own| authors.contains(&own))
            || self.further_own.range(authors).next().is_some()
    }

    /// Whether an author, with this log if any, is blocked.
    pub fn blocks(&self, author: &Author, log: Option<&Log>) -> bool {
        let by_evidence = self.block_on_evidence && log.is_some_and(|log| log.evidence().is_some());
        !self.is_own(author) && (by_evidence || self.blocked.contains(author))
    }

    /// Whether the node replicates an author's log for its own sake.
    pub fn replicates(&self, author: &Author, log: Option<&Log>) -> bool {
        let chosen = !self.only_followed || self.followed.contains(author);
        self.is_own(author) || (chosen && !self.blocks(author, log))
    }

    /// Whether the node may replicate any author in this range.
    pub fn may_replicate(&self, authors: RangeInclusive<Author>) -> bool {
        !self.only_followed
            || self.owns_any(authors.clone())
            || self.followed.range(authors).next().is_some()
    }

    /// Whether the quotas leave room for another message of an author.
    pub fn affords<J: Journal>(&self, replica: &Replica<J>, author: &Author) -> bool {
        self.is_below_quotas(replica, author, |held| held)
    }

    /// Whether they leave room for a message of this size that forks a stored log, or moves its fork
    /// back. Such messages share a small reserve past each quota.
    pub fn affords_witness<J: Journal>(
        &self,
        replica: &Replica<J>,
        author: &Author,
        bytes: usize,
    ) -> bool {
        let past_reserve = |held: u64| (held + bytes as u64).saturating_sub(WITNESS_RESERVE_BYTES);
        self.affords(replica, author) || self.is_below_quotas(replica, author, past_reserve)
    }

    /// Gives the replica an offline proof if the store's quota leaves room, and returns whether it does.
    /// A proof may be a hundred times the size of its log, so a large one is kept only while all
    /// proofs, if they were as large, would fit.
    pub fn offer_proof<J: Journal>(&self, replica: &mut Replica<J>, proof: Proof) -> bool {
        let bytes: u64 = proof.headers().iter().map(|signed| signed.encoded_len() as u64).sum();
        let all = replica.offline_proofs().len() as u64 * bytes;
        let has_room = bytes <= SMALL_PROOF_BYTES
            || self.is_own(&proof.author())
            || self.store_quota_bytes.is_none_or(|quota| all < quota);
        if has_room {
            replica.keep_offline_proof(proof);
        }
        has_room
    }

    /// Whether the store's quota leaves room for nothing but own messages.
    pub fn is_store_full<J: Journal>(&self, replica: &Replica<J>) -> bool {
        self.store_quota_bytes.is_some_and(|quota| replica.message_bytes() >= quota)
    }

    fn is_below_quotas<J: Journal>(
        &self,
        replica: &Replica<J>,
        author: &Author,
        counted: impl Fn(u64) -> u64,
    ) -> bool {
        let held = || replica.bytes_of(author);
        let within_author = self.author_quota_bytes.is_none_or(|quota| counted(held()) < quota);
        let within_store =
            self.store_quota_bytes.is_none_or(|quota| counted(replica.message_bytes()) < quota);
        (within_author && within_store) || self.is_own(author)
    }
}
