//! What a store keeps in memory about erasure, and how a start finds it again.

use std::{
    collections::VecDeque,
    path::PathBuf,
    sync::{Arc, Weak},
};

use bftlog_core::{Damage, Position};

use crate::{Erasure, Reader, facts::Fact, segment::Segment, tombstones::Tombstones};

/// What has come of erasures since it was last asked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ErasureNews {
    /// How many payloads have been erased.
    pub erased: u64,
    /// Whether a consent has become known for a payload that was erased without one.
    pub has_late_consent: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    pub(crate) tombstones: Arc<Tombstones>,
    /// The erasures whose payloads may still be in a file, oldest first.
    pub(crate) unwiped: VecDeque<Erasure>,
    /// How many of them are gone from the segments, and the offset up to which they are gone from
    /// the file of [waiting](crate::waiting) messages.
    pub(crate) half_wiped: Option<(usize, u64)>,
    /// The positions of the requests for erasure, ascending.
    pub(crate) requests: Vec<Position>,
    /// The next consent to look at: the index of its request, and its index within that request.
    pub(crate) next: (usize, usize),
    /// Whether the consents before `next` were obeyed, and not only read.
    pub(crate) has_honoured: bool,
    pub(crate) news: ErasureNews,
    /// See [`Copying`](crate::erasure::Copying).
    pub(crate) copying: Weak<()>,
    /// The segments that compaction has replaced. Each stays on disk while a reader has it.
    pub(crate) replaced: Vec<(PathBuf, Weak<Segment>)>,
}

impl Ledger {
    /// Takes account of a note that has just been committed. Returns the bytes that it frees.
    pub(crate) fn add(&mut self, erasure: Erasure) -> u64 {
        let known = self.tombstones.insert(erasure);
        let held = erasure.held.filter(|_| known.is_none());
        self.unwiped.extend(held.map(|_| erasure));
        self.news.erased += u64::from(held.is_some());
        self.news.has_late_consent |=
            erasure.consent.is_some() && known.is_some_and(|it| it.consent.is_none());
        if erasure.consent.is_none() {
            // A request that was not obeyed may have the consent.
            self.read_requests_from(held.map_or(Position::MIN, |(position, _)| position));
        }
        held.map_or(0, |(_, bytes)| bytes.into())
    }

    /// Takes account of a note that a start has read.
    pub(crate) fn replay(&mut self, body: &[u8], reader: &Reader) -> Result<(), Damage> {
        let erasure = Erasure::decode(body)?;
        let is_gone = reader.dropped.compactions > 0
            && match erasure.is_current(reader) {
                Err(damage) if damage.is_passing() => return Err(damage),
                is_current => is_current == Ok(false),
            };
        self.tombstones.insert(Erasure { held: erasure.held.filter(|_| !is_gone), ..erasure });
        self.unwiped.extend(erasure.held.map(|_| erasure));
        Ok(())
    }

    /// Takes account of a fact, from a segment or from the checkpoint.
    pub(crate) fn add_fact(&mut self, fact: &Fact) {
        match fact {
            Fact::ErasureRequest(position) => self.requests.push(*position),
            Fact::AllWiped => self.unwiped.clear(),
            Fact::Tombstone(erasure) => _ = self.tombstones.insert(*erasure),
            Fact::Unwiped(erasure) => self.unwiped.push_back(*erasure),
            Fact::OfflineProof(_) | Fact::KeyedAppend(_) => {}
        }
    }

    /// What a checkpoint needs.
    pub(crate) fn facts(&self) -> impl Iterator<Item = Fact> {
        let requests = self.requests.iter().copied().map(Fact::ErasureRequest);
        let tombstones = self.tombstones.all().into_iter().map(Fact::Tombstone);
        requests.chain(tombstones).chain(self.unwiped.iter().copied().map(Fact::Unwiped))
    }

    /// About the size of what [`facts`](Self::facts) gives.
    pub(crate) fn checkpoint_bytes(&self) -> u64 {
        (size_of_val(&self.requests[..]) + self.tombstones.len() * size_of::<Erasure>()) as u64
    }

    /// A node that does not obey requests reads them only for the consents to its own erasures.
    pub(crate) fn has_unread_requests(&self, honours: bool) -> bool {
        let next = if honours && !self.has_honoured { 0 } else { self.next.0 };
        next < self.requests.len() && (honours || !self.tombstones.is_empty())
    }

    /// Has the requests from a position on looked at again.
    pub(crate) fn read_requests_from(&mut self, position: Position) {
        self.next = self.next.min((self.requests.partition_point(|it| *it < position), 0));
    }
}
