//! The entries that are kept in memory, within a budget.

use std::collections::VecDeque;

use bftlog_core::Entry;
use quick_cache::{Weighter, unsync};

/// The newest entries, about 30,000. Admitting a message mostly reads these.
const NEWEST_BYTES: u64 = 5 << 20;
/// That is enough for this many, even with their dependencies.
pub(crate) const RECENT_ENTRIES: u64 = 20_000;
/// Older entries that were read lately, such as those by which long chains are entered.
const OLDER_BYTES: u64 = 4 << 20;
/// What the cache of older entries spends on each beside the entry itself.
const SLOT_BYTES: u64 = 64;

#[derive(Debug)]
pub(crate) struct Cache {
    /// With consecutive positions, so that finding one takes no search.
    newest: VecDeque<Entry>,
    newest_bytes: u64,
    older: unsync::Cache<u64, Entry, EntryWeight, foldhash::fast::RandomState>,
}

#[derive(Debug, Clone)]
struct EntryWeight;

impl Weighter<u64, Entry> for EntryWeight {
    fn weight(&self, _: &u64, entry: &Entry) -> u64 {
        SLOT_BYTES + bytes_of(entry)
    }
}

impl Default for Cache {
    fn default() -> Self {
        let (hasher, lifecycle) = Default::default();
        let older = unsync::Cache::with(OLDER_BYTES, EntryWeight, hasher, lifecycle);
        Self { newest: VecDeque::new(), newest_bytes: 0, older }
    }
}

impl Cache {
    pub(crate) fn get(&self, position: u64) -> Option<&Entry> {
        let index = self.newest.front().and_then(|it| position.checked_sub(it.position.get()));
        index
            .and_then(|index| self.newest.get(index as usize))
            .or_else(|| self.older.get(&position))
    }

    /// Keeps an entry that has just been committed.
    pub(crate) fn push_newest(&mut self, entry: Entry) {
        if self.newest.back().is_some_and(|last| last.position.get() + 1 != entry.position.get()) {
            (self.newest, self.newest_bytes) = (VecDeque::new(), 0);
        }
        self.newest_bytes += bytes_of(&entry);
        while self.newest_bytes > NEWEST_BYTES
            && let Some(oldest) = self.newest.pop_front()
        {
            self.newest_bytes -= bytes_of(&oldest);
        }
        self.newest.push_back(entry);
    }

    /// Keeps an entry that had to be read.
    pub(crate) fn insert_older(&mut self, entry: Entry) {
        self.older.insert(entry.position.get(), entry);
    }
}

/// About an entry's size in memory.
fn bytes_of(entry: &Entry) -> u64 {
    let lists = entry.deps.iter().map(|it| 80 + 8 * it.direct.len() + 16 * it.latest.len());
    (size_of::<Entry>() + lists.sum::<usize>()) as u64
}
