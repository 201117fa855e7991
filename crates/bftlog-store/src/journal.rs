//! The journal that a store's replica writes: what is committed, then what is about to be.

use bftlog_core::{Damage, Entry, EntryKind, Journal, JournalMut, MessageId, Position};
use bytes::Bytes;
use foldhash::HashMap;

use crate::{
    Reader,
    block::{self, Body, Item},
    cache::Block,
    volume::{Batch, Summary},
};

/// Entries that are not yet in a volume.
#[derive(Debug, Default)]
pub(crate) struct Staged {
    entries: Vec<Entry>,
    bodies: Vec<Body>,
    branches: HashMap<MessageId, Position>,
    pub(crate) bytes: usize,
}

impl Staged {
    pub(crate) fn push(&mut self, entry: Entry, bytes: Bytes) {
        if entry.kind == EntryKind::Branch {
            self.branches.insert(entry.id, entry.position);
        }
        self.bytes += bytes.len();
        self.bodies.push(Body { position: entry.position, bytes });
        self.entries.push(entry);
    }

    /// The batch that stores these entries. `summary` is brought up to date with it.
    pub(crate) fn to_batch(&self, summary: &mut Summary) -> Batch {
        fn put<T: Item>(batch: &mut Batch, items: &[T]) {
            for block in block::cut(items) {
                batch.put(T::SERIES, block::last(block), &T::encode(block));
            }
        }
        let mut batch = Batch::default();
        put(&mut batch, &self.entries);
        put(&mut batch, &self.bodies);
        self.branches.iter().for_each(|(id, position)| batch.index_branch(id, *position));
        summary.end = summary.end.max(block::last(&self.entries) + 1);
        summary.bytes += batch.bytes;
        summary.branches |= !self.branches.is_empty();
        batch
    }
}

/// A store's journal. Entries that are pushed become durable with the next commit.
#[derive(Debug)]
pub struct DiskJournal {
    pub(crate) committed: Reader,
    pub(crate) staged: Staged,
}

impl DiskJournal {
    pub(crate) fn new(committed: Reader) -> Self {
        Self { committed, staged: Staged::default() }
    }

    /// Moves the staged entries to the committed part. They are the likeliest to be read next.
    pub(crate) fn mark_committed(&mut self) {
        let entries = std::mem::take(&mut self.staged).entries;
        self.committed.end += entries.len() as u64;
        let mut cache = self.committed.caches.entries.lock();
        block::cut(&entries).for_each(|block| cache.insert(Block::new(u64::MAX, block.into())));
    }

    fn staged_index(&self, position: Position) -> Option<usize> {
        let index = position.get().checked_sub(self.committed.end)? as usize;
        (index < self.staged.entries.len()).then_some(index)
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
            Some(index) => Ok(self.staged.bodies[index].bytes.clone()),
            None => self.committed.body(position),
        }
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        let index = (position.map_or(0, Position::get) + 1).saturating_sub(self.committed.end);
        let staged = || self.staged.entries.get(index as usize).cloned();
        Ok(self.committed.entry_after(position)?.or_else(staged))
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        match self.staged.branches.get(id) {
            Some(position) => Ok(Some(*position)),
            None => self.committed.branch(id),
        }
    }
}

impl JournalMut for DiskJournal {
    fn next_position(&self) -> Position {
        let next = self.committed.end + self.staged.entries.len() as u64;
        Position::new(next).expect("positions start at 1")
    }

    fn push(&mut self, entry: Entry, body: Bytes) {
        self.staged.push(entry, body);
    }
}
