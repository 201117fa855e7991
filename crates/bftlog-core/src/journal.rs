//! Where a replica keeps its messages: a journal in order of arrival.
//!
//! A message is stored only after its parents, so the order of the journal is a causal order. Each
//! entry points back at its parents by position, which lets every query run without an index.

use std::{num::NonZeroU64, sync::Arc};

use bytes::Bytes;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{Message, MessageId, Signature};

/// Stored data cannot be read, or is not what was written. No author is to blame for it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the store {}: {detail}", if *is_passing { "cannot be used just now" } else { "is damaged" })]
pub struct Damage {
    detail: String,
    is_passing: bool,
}

impl Damage {
    /// Damage with this description.
    pub fn new(detail: impl ToString) -> Self {
        Self { detail: detail.to_string(), is_passing: false }
    }

    /// A failure that says nothing of the data, such as a want of file descriptors or of memory.
    pub fn passing(detail: impl ToString) -> Self {
        Self { detail: detail.to_string(), is_passing: true }
    }

    /// Whether the same read may well succeed later, so that there is nothing to repair.
    pub fn is_passing(&self) -> bool {
        self.is_passing
    }

    /// The same damage, with the place where it was found.
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        Self { detail: format!("{place}: {}", self.detail), ..self }
    }
}

/// The place of an entry in one journal, from 1. It means nothing to another replica.
pub type Position = NonZeroU64;

/// A journal's short name for an author: the position of the first entry that it stored for them.
pub type AuthorNumber = Position;

/// A stored message. Unless it stands for evidence, the message is valid.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    /// Where it is stored.
    pub position: Position,
    /// Its number in its log.
    pub seq: u64,
    /// Its id.
    pub id: MessageId,
}

/// What an entry records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EntryKind {
    /// A valid message on the first chain that was stored for its author. A correct log is all trunk.
    Trunk,
    /// A valid message off that chain. It is found by its id, and not from the end of its log.
    Branch,
    /// A signed but invalid message.
    Evidence,
    /// A note that a log forked, or shrank. Its body is the encoded [`LogState`](crate::LogState).
    Fork,
    /// A note that the payload of the message with its id was erased. The store defines its body.
    Erasure,
}

impl EntryKind {
    /// Whether the entry is a valid message.
    pub fn is_valid_message(self) -> bool {
        matches!(self, Self::Trunk | Self::Branch)
    }

    /// Whether the entry is no message, valid or not.
    pub fn is_note(self) -> bool {
        matches!(self, Self::Fork | Self::Erasure)
    }
}

/// What an entry knows about other logs.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Dependencies {
    /// The message's own dependencies, in the header's order.
    pub direct: Vec<Position>,
    /// The latest dependency on each author among the messages after the entry's `earlier`, up to
    /// and including this one. Ascending by author number.
    pub latest: Vec<(AuthorNumber, Position)>,
}

/// A message's place in the graph, without its bytes. It is cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    /// Where it is stored.
    pub position: Position,
    /// What it records.
    pub kind: EntryKind,
    /// Whose log it concerns.
    pub author: AuthorNumber,
    /// The message's number in that log.
    pub seq: u64,
    /// The message's id.
    pub id: MessageId,
    /// 1 more than the greatest depth among the message's parents, so the same on every replica.
    pub depth: u64,
    /// The author's previous message.
    pub prev: Option<Position>,
    /// An earlier message of the same chain; see [`chain`](crate::chain).
    pub jump: Option<Position>,
    /// The newest message of the chain whose dependencies `deps` does not account for.
    pub earlier: Option<Position>,
    /// Absent where the message has no dependencies.
    pub deps: Option<Arc<Dependencies>>,
}

impl Entry {
    /// An entry that knows nothing of its past but `prev`. [`chain::link`](crate::chain::link) adds
    /// the rest.
    pub fn bare(
        position: Position,
        kind: EntryKind,
        author: AuthorNumber,
        seq: u64,
        id: MessageId,
        prev: Option<Position>,
    ) -> Self {
        Self {
            position,
            kind,
            author,
            seq,
            id,
            depth: 0,
            prev,
            jump: None,
            earlier: None,
            deps: None,
        }
    }

    /// The handle for this entry.
    pub fn link(&self) -> Link {
        Link { position: self.position, seq: self.seq, id: self.id }
    }

    /// The previous message, then the dependencies.
    pub fn parents(&self) -> impl Iterator<Item = Position> {
        let deps = self.deps.as_ref().map_or(&[][..], |deps| &deps.direct);
        self.prev.into_iter().chain(deps.iter().copied())
    }

    pub(crate) fn latest_deps(&self) -> &[(AuthorNumber, Position)] {
        self.deps.as_ref().map_or(&[], |deps| &deps.latest)
    }
}

/// What a node remembers of a payload that it has erased, even after the message has been dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tombstone {
    /// The author's consent, if the node knows it.
    pub consent: Option<Signature>,
}

/// Reads a journal.
pub trait Journal {
    /// The entry at a position that an entry or a link names.
    fn entry(&self, position: Position) -> Result<Entry, Damage>;

    /// The bytes that were stored with that entry, or their stub if the payload has been erased.
    fn body(&self, position: Position) -> Result<Bytes, Damage>;

    /// The size of that body as it was stored, which no erasure changes.
    fn stored_bytes(&self, position: Position) -> Result<usize, Damage> {
        Ok(self.body(position)?.len())
    }

    /// What is remembered of a message's payload, if that has been erased from this journal.
    fn tombstone(&self, _message: &MessageId) -> Option<Tombstone> {
        None
    }

    /// The first entry after a position, or the very first. Compaction leaves gaps.
    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage>;

    /// Where the [`EntryKind::Branch`] entry with this id is.
    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage>;

    /// Whether the entry at a position is so old that it most likely has to be read from a file.
    fn is_distant(&self, _position: Position) -> bool {
        false
    }

    /// The entry with this id, if an index gives it in a few reads. `None` proves nothing.
    fn shortcut(&self, _id: &MessageId) -> Option<Entry> {
        None
    }

    /// The message stored at a position.
    fn message(&self, position: Position) -> Result<Message, Damage> {
        Message::decode_or_stub(self.body(position)?)
            .map_err(|error| Damage::new(format_args!("entry {position}: {error}")))
    }

    /// The entries after a position, in order. It ends after the first error.
    fn entries_after(
        &self,
        position: Option<Position>,
    ) -> impl Iterator<Item = Result<Entry, Damage>> {
        let mut cursor = Some(position);
        std::iter::from_fn(move || {
            let entry = self.entry_after(cursor.take()?).transpose()?;
            cursor = entry.as_ref().ok().map(|entry| Some(entry.position));
            Some(entry)
        })
    }
}

/// Extends a journal.
pub trait JournalMut: Journal {
    /// The position of the next entry.
    fn next_position(&self) -> Position;

    /// Adds the entry for [`next_position`](Self::next_position). It can be read back at once.
    fn push(&mut self, entry: Entry, body: Bytes);
}

/// A journal that lives in memory.
#[derive(Debug, Clone, Default)]
pub struct MemoryJournal {
    entries: Vec<(Entry, Bytes)>,
    branches: HashMap<MessageId, Position>,
}

impl MemoryJournal {
    fn get(&self, position: Position) -> Result<&(Entry, Bytes), Damage> {
        let found = self.entries.get(position.get() as usize - 1);
        found.ok_or_else(|| Damage::new(format_args!("entry {position} is missing")))
    }
}

impl Journal for MemoryJournal {
    fn entry(&self, position: Position) -> Result<Entry, Damage> {
        Ok(self.get(position)?.0.clone())
    }

    fn body(&self, position: Position) -> Result<Bytes, Damage> {
        Ok(self.get(position)?.1.clone())
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        let index = position.map_or(0, Position::get) as usize;
        Ok(self.entries.get(index).map(|(entry, _)| entry.clone()))
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        Ok(self.branches.get(id).copied())
    }
}

impl JournalMut for MemoryJournal {
    fn next_position(&self) -> Position {
        Position::MIN.saturating_add(self.entries.len() as u64)
    }

    fn push(&mut self, entry: Entry, body: Bytes) {
        if entry.kind == EntryKind::Branch {
            self.branches.insert(entry.id, entry.position);
        }
        self.entries.push((entry, body));
    }
}
