//! Blocks: runs of neighbouring entries, or of their bodies, that are stored as one value.
//!
//! sled's cost follows the number of keys, so a commit writes a few blocks and no key for a message.

use std::sync::Arc;

use bftlog_core::{Damage, Dependencies, Entry, EntryKind, MessageId, Position, codec};
use bytes::{Buf, BufMut, Bytes};
use serde::{Deserialize, Serialize};

use crate::volume::{PIECE_BYTES, Series};

/// What a block is made of.
pub(crate) trait Item: Clone {
    const SERIES: Series;

    fn position(&self) -> Position;

    /// At most its size in a block.
    fn stored_bytes(&self) -> usize;

    /// About its size in memory.
    fn resident_bytes(&self) -> usize;

    fn encode(items: &[Self]) -> Vec<u8>;

    /// Reads the block that was stored under the position `last`.
    fn decode(last: u64, bytes: Bytes) -> Result<Vec<Self>, Damage>;
}

/// Cuts items into blocks that each fit in one piece, or hold one large item.
pub(crate) fn cut<T: Item>(mut items: &[T]) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fitting = items.iter().take_while(|item| {
            bytes += item.stored_bytes();
            bytes <= PIECE_BYTES
        });
        items.split_off(..fitting.count().max(1))
    })
}

/// The number that a block is stored under.
pub(crate) fn last<T: Item>(block: &[T]) -> u64 {
    block.last().map_or(0, |item| item.position().get())
}

/// The bytes that were stored with an entry.
#[derive(Debug, Clone)]
pub(crate) struct Body {
    pub(crate) position: Position,
    pub(crate) bytes: Bytes,
}

/// Each body follows its position and its length.
impl Item for Body {
    const SERIES: Series = Series::Bodies;

    fn position(&self) -> Position {
        self.position
    }

    fn stored_bytes(&self) -> usize {
        12 + self.bytes.len()
    }

    fn resident_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }

    fn encode(bodies: &[Self]) -> Vec<u8> {
        let mut block = Vec::with_capacity(bodies.iter().map(Self::stored_bytes).sum());
        for body in bodies {
            block.put_u64_le(body.position.get());
            block.put_u32_le(body.bytes.len() as u32);
            block.put_slice(&body.bytes);
        }
        block
    }

    fn decode(last: u64, mut block: Bytes) -> Result<Vec<Self>, Damage> {
        let mut bodies = Vec::new();
        while !block.is_empty() {
            let position = block.try_get_u64_le().ok().and_then(Position::new);
            let length = block.try_get_u32_le().ok().filter(|it| *it as usize <= block.len());
            let (position, length) = position.zip(length).ok_or_else(|| unreadable(last))?;
            bodies.push(Self { position, bytes: block.split_to(length as usize) });
        }
        Ok(bodies)
    }
}

/// An entry with its positions as small distances back, of which 0 is none.
#[derive(Serialize, Deserialize)]
struct StoredEntry {
    before_last: u64,
    kind: u8,
    author: Position,
    seq: u64,
    id: [u8; 32],
    prev: u64,
    jump: u64,
    direct: Vec<u64>,
    /// Each author's number is counted on from the one before it.
    latest: Vec<(u64, u64)>,
}

const KINDS: [EntryKind; 4] =
    [EntryKind::Trunk, EntryKind::Branch, EntryKind::Evidence, EntryKind::Fork];

impl StoredEntry {
    fn new(entry: &Entry, last: u64) -> Self {
        let back = |position: Position| entry.position.get() - position.get();
        let none = Dependencies::default();
        let deps = entry.deps.as_deref().unwrap_or(&none);
        let mut previous = 0;
        let mut step =
            |author: Position| author.get() - std::mem::replace(&mut previous, author.get());
        Self {
            before_last: last - entry.position.get(),
            kind: KINDS.iter().position(|kind| *kind == entry.kind).expect("all are listed") as u8,
            author: entry.author,
            seq: entry.seq,
            id: *entry.id.as_bytes(),
            prev: entry.prev.map_or(0, back),
            jump: entry.jump.map_or(0, back),
            direct: deps.direct.iter().copied().map(back).collect(),
            latest: deps.latest.iter().map(|(author, dep)| (step(*author), back(*dep))).collect(),
        }
    }

    fn restore(self, last: u64) -> Option<Entry> {
        let position = Position::new(last.checked_sub(self.before_last)?)?;
        let back = |distance: u64| {
            Position::new(position.get().checked_sub(distance)?).filter(|_| distance > 0)
        };
        let direct: Vec<_> = self.direct.into_iter().map(back).collect::<Option<_>>()?;
        let mut author = 0u64;
        let mut latest = Vec::with_capacity(self.latest.len());
        for (step, distance) in self.latest {
            author = author.checked_add(step)?;
            latest.push((Position::new(author)?, back(distance)?));
        }
        let has_deps = !direct.is_empty() || !latest.is_empty();
        Some(Entry {
            position,
            kind: *KINDS.get(usize::from(self.kind))?,
            author: self.author,
            seq: self.seq,
            id: MessageId::from_bytes(self.id),
            prev: back(self.prev),
            jump: back(self.jump),
            deps: has_deps.then(|| Arc::new(Dependencies { direct, latest })),
        })
    }
}

impl Item for Entry {
    const SERIES: Series = Series::Entries;

    fn position(&self) -> Position {
        self.position
    }

    /// Up to four billion messages. Past that a block may take two pieces, which does no harm.
    fn stored_bytes(&self) -> usize {
        60 + self.deps.as_ref().map_or(0, |deps| 5 * deps.direct.len() + 10 * deps.latest.len())
    }

    fn resident_bytes(&self) -> usize {
        let lists = |deps: &Arc<Dependencies>| 80 + 8 * deps.direct.len() + 16 * deps.latest.len();
        size_of::<Self>() + self.deps.as_ref().map_or(0, lists)
    }

    fn encode(entries: &[Self]) -> Vec<u8> {
        let stored = entries.iter().map(|entry| StoredEntry::new(entry, last(entries)));
        codec::encode_compact(&stored.collect::<Vec<_>>())
    }

    fn decode(last: u64, block: Bytes) -> Result<Vec<Self>, Damage> {
        let stored: Vec<StoredEntry> =
            codec::decode_compact(&block).map_err(|_| unreadable(last))?;
        let mut entries = Vec::with_capacity(stored.len());
        for entry in stored {
            entries.push(entry.restore(last).ok_or_else(|| unreadable(last))?);
        }
        Ok(entries)
    }
}

fn unreadable(last: u64) -> Damage {
    Damage::new(format_args!("the block that ends at position {last} cannot be read"))
}
