//! Reads what is committed, from any thread.

use std::{cell::RefCell, sync::Arc, time::Instant};

use bftlog_core::{Damage, Entry, Journal, MessageId, Position};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::{
    block::{Body, Item},
    cache::{Block, Cache},
    manifest::Listing,
    volume::Volume,
};

/// The entries of about the last 200,000 messages, which is what validation mostly reads.
const ENTRY_CACHE_BYTES: usize = 20 << 20;
/// Enough for neighbours and subscribers that are close behind to need no read.
const BODY_CACHE_BYTES: usize = 4 << 20;
/// What sled may keep of the volumes that are no longer written, taken together.
const SEALED_VOLUMES_BYTES: usize = 24 << 20;

/// The blocks of one store that were used lately. Compaction starts afresh.
#[derive(Debug)]
pub(crate) struct Caches {
    pub(crate) entries: Mutex<Cache<Entry>>,
    pub(crate) bodies: Mutex<Cache<Body>>,
}

impl Default for Caches {
    fn default() -> Self {
        let (entries, bodies) = (Cache::new(ENTRY_CACHE_BYTES), Cache::new(BODY_CACHE_BYTES));
        Self { entries: entries.into(), bodies: bodies.into() }
    }
}

/// The journal as it was at one commit. Later commits and compaction do not disturb it.
#[derive(Debug, Clone)]
pub struct Reader {
    pub(crate) volumes: Arc<Vec<(Listing, Arc<Volume>)>>,
    pub(crate) caches: Arc<Caches>,
    pub(crate) end: u64,
    epoch: u32,
    /// Most reads are next to the one before.
    recent_entries: RefCell<Option<Block<Entry>>>,
    recent_bodies: RefCell<Option<Block<Body>>>,
}

impl Reader {
    pub(crate) fn new(volumes: Vec<(Listing, Arc<Volume>)>, end: u64, epoch: u32) -> Self {
        let (caches, recent_entries, recent_bodies) = Default::default();
        Self { volumes: Arc::new(volumes), caches, end, epoch, recent_entries, recent_bodies }
    }

    /// The newest position that was ever used, whether or not its entry is still there.
    pub fn last_position(&self) -> Option<Position> {
        Position::new(self.end - 1)
    }

    /// Tells this store's positions from those of any other.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// The first item at or after a position.
    fn seek<T: Item>(
        &self,
        recent: &RefCell<Option<Block<T>>>,
        cache: &Mutex<Cache<T>>,
        position: u64,
    ) -> Result<Option<T>, Damage> {
        if position >= self.end {
            return Ok(None);
        }
        let mut recent = recent.borrow_mut();
        if recent.as_ref().and_then(|block| block.seek(position)).is_none() {
            let cached = cache.lock().get(position);
            *recent = match cached {
                Some(block) => Some(block),
                None => self.load(position)?.inspect(|block| cache.lock().insert(block.clone())),
            };
        }
        let item = recent.as_ref().and_then(|block| block.seek(position));
        Ok(item.filter(|item| item.position().get() < self.end).cloned())
    }

    fn load<T: Item>(&self, position: u64) -> Result<Option<Block<T>>, Damage> {
        let start = self.volumes.partition_point(|(listing, _)| listing.first <= position);
        for (_, volume) in &self.volumes[start.saturating_sub(1)..] {
            let record = volume.record(T::SERIES, position);
            self.shed_memory();
            // A block past the end may be of a commit that failed.
            if let Some((last, bytes)) = record?.filter(|(last, _)| *last < self.end) {
                return Ok(Some(Block::new(position, T::decode(last, bytes)?.into())));
            }
        }
        Ok(None)
    }

    fn sealed_volumes(&self) -> impl Iterator<Item = &Volume> + Clone {
        self.volumes.iter().rev().skip(1).map(|(_, volume)| &**volume)
    }

    /// A neighbour that is a little behind reopens each volume just after it is sealed.
    pub(crate) fn close_idle_volumes(&self) {
        let now = Instant::now();
        self.sealed_volumes().for_each(|volume| volume.close_if_idle(now));
    }

    fn shed_memory(&self) {
        let sealed = self.sealed_volumes();
        if sealed.clone().map(|it| it.resident_bytes()).sum::<usize>() > SEALED_VOLUMES_BYTES
            && let Some(largest) = sealed.max_by_key(|volume| volume.resident_bytes())
        {
            largest.close();
        }
    }
}

fn exactly<T: Item>(item: Option<T>, position: Position) -> Result<T, Damage> {
    let item = item.filter(|item| item.position() == position);
    item.ok_or_else(|| Damage::new(format_args!("entry {position} is missing")))
}

impl Journal for Reader {
    fn entry(&self, position: Position) -> Result<Entry, Damage> {
        exactly(self.seek(&self.recent_entries, &self.caches.entries, position.get())?, position)
    }

    fn body(&self, position: Position) -> Result<Bytes, Damage> {
        let body = self.seek(&self.recent_bodies, &self.caches.bodies, position.get())?;
        Ok(exactly(body, position)?.bytes)
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        let next = position.map_or(0, Position::get).saturating_add(1);
        self.seek(&self.recent_entries, &self.caches.entries, next)
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        for (_, volume) in self.volumes.iter().rev().filter(|(listing, _)| listing.branches) {
            let found = volume.branch(id);
            self.shed_memory();
            if let Some(position) = found?.filter(|position| position.get() < self.end) {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }
}
