//! The journal that a store's replica writes: what is committed, then what is about to be.

use std::time::SystemTime;

use bftlog_core::{
    Damage, Entry, EntryKind, Journal, JournalMut, MessageId, Position,
    erasure::{Request, Tombstone},
};
use bytes::Bytes;
use foldhash::HashMap;

use crate::{Reader, record::Arrival, tombstones};

/// Entries that wait for a commit.
#[derive(Debug, Default)]
pub(crate) struct Staged {
    pub(crate) entries: Vec<Entry>,
    /// The body and the time of arrival of each entry.
    pub(crate) bodies: Vec<(Bytes, Arrival)>,
    branches: HashMap<MessageId, Position>,
    pub(crate) bytes: usize,
    pub(crate) erasure: tombstones::Staged,
}

/// A store's journal. Entries that are pushed become durable with the next commit.
#[derive(Debug)]
pub struct DiskJournal {
    pub(crate) committed: Reader,
    pub(crate) staged: Staged,
    /// The newest time of arrival so far.
    pub(crate) arrival: Arrival,
    /// Stands in for the clock while messages are copied from another store.
    pub(crate) copied_arrival: Option<Arrival>,
}

impl DiskJournal {
    pub(crate) fn new(committed: Reader, arrival: Arrival) -> Self {
        Self { committed, staged: Staged::default(), arrival, copied_arrival: None }
    }

    /// The index of the first staged entry at or after a position. Only an upgrade stages gaps.
    fn staged_from(&self, position: u64) -> usize {
        let entries = &self.staged.entries;
        let guess = position.saturating_sub(self.committed.end) as usize;
        match entries.get(guess) {
            Some(entry) if entry.position.get() == position => guess,
            _ => entries.partition_point(|entry| entry.position.get() < position),
        }
    }

    fn staged_index(&self, position: Position) -> Option<usize> {
        let index =
            (position.get() >= self.committed.end).then(|| self.staged_from(position.get()))?;
        self.staged.entries.get(index).filter(|entry| entry.position == position).map(|_| index)
    }
}

impl Journal for DiskJournal {
    fn entry(&self, position: Position) -> Result<Entry, Damage> {
        match self.staged_index(position) {
            Some(index) => Ok(self.staged.entries[index].clone()),
            None => self.committed.entry(position),
        }
    }

    fn body(&self, position: Position) -> Result<Bytes, Damage> {
        match self.staged_index(position) {
            Some(index) => Ok(self.staged.bodies[index].0.clone()),
            None => self.committed.body(position),
        }
    }

    fn stored_bytes(&self, position: Position) -> Result<usize, Damage> {
        match self.staged_index(position) {
            Some(index) => Ok(self.staged.bodies[index].0.len()),
            None => self.committed.stored_bytes(position),
        }
    }

    #[inline]
    fn tombstone(&self, message: &MessageId) -> Option<Tombstone> {
        self.committed.tombstone(message)
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        let next = position.map_or(0, Position::get).saturating_add(1);
        let staged = || self.staged.entries.get(self.staged_from(next)).cloned();
        Ok(self.committed.entry_after(position)?.or_else(staged))
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        match self.staged.branches.get(id) {
            Some(position) => Ok(Some(*position)),
            None => self.committed.branch(id),
        }
    }

    fn is_distant(&self, position: Position) -> bool {
        self.committed.is_distant(position)
    }

    fn shortcut(&self, id: &MessageId) -> Option<Entry> {
        self.committed.shortcut(id)
    }
}

impl JournalMut for DiskJournal {
    fn next_position(&self) -> Position {
        match self.staged.entries.last() {
            Some(last) => last.position.saturating_add(1),
            None => Position::new(self.committed.end).expect("positions start at 1"),
        }
    }

    fn push(&mut self, entry: Entry, body: Bytes) {
        let now = || SystemTime::UNIX_EPOCH.elapsed().map_or(0, |it| it.as_millis() as Arrival);
        self.arrival = self.arrival.max(self.copied_arrival.unwrap_or_else(now));
        if entry.kind == EntryKind::Branch {
            self.staged.branches.insert(entry.id, entry.position);
        }
        if entry.kind.is_valid_message() && Request::is_in(&body) {
            self.staged.erasure.requests.push(entry.position);
        }
        self.staged.bytes += body.len();
        self.staged.bodies.push((body, self.arrival));
        self.staged.entries.push(entry);
    }
}
