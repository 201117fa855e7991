//! Reads what is committed, from any thread.

use std::{
    cell::RefCell,
    ops::RangeInclusive,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, SystemTime},
};

use bftlog_core::{Damage, Entry, EntryKind, Journal, MessageId, Position, erasure::Tombstone};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::{
    cache::{Cache, RECENT_ENTRIES},
    descriptors::Descriptors,
    dropped::Dropped,
    ids::Ids,
    record::{Arrival, Head},
    segment::{Segment, TablePage, Window},
    tombstones::Tombstones,
};

/// The journal as it was at one commit. Later commits and compaction do not disturb it, but a
/// payload that is erased later is gone from it too.
#[derive(Debug, Clone)]
pub struct Reader {
    /// Never empty. The last was the active one.
    pub(crate) segments: Arc<Vec<Arc<Segment>>>,
    pub(crate) dropped: Dropped,
    /// The position after the last one that was used.
    pub(crate) end: u64,
    pub(crate) ids: Arc<Ids>,
    pub(crate) descriptors: Arc<Descriptors>,
    pub(crate) tombstones: Arc<Tombstones>,
    epoch: u32,
    entries: Arc<Mutex<Cache>>,
    /// For reads in the journal's order. Reads that follow a link use `by_link`, so that they do
    /// not lose this one's place.
    along: RefCell<Cursor>,
    by_link: RefCell<Cursor>,
}

/// What was read last, since the next read is often of the same record or of one beside it.
#[derive(Debug, Clone, Default)]
struct Cursor {
    page: TablePage,
    window: Window,
    record: Option<Located>,
}

#[derive(Debug, Clone)]
struct Located {
    segment: Arc<Segment>,
    offset: u64,
    head: Head,
    entry: Entry,
}

impl Reader {
    /// A reader that reaches up to the start of the active segment.
    pub(crate) fn new(
        segments: Vec<Arc<Segment>>,
        dropped: Dropped,
        ids: Ids,
        descriptors: Arc<Descriptors>,
        epoch: u32,
    ) -> Self {
        Self {
            end: segments.last().map_or(1, |active| active.name.first),
            segments: Arc::new(segments),
            dropped,
            ids: Arc::new(ids),
            descriptors,
            tombstones: Arc::default(),
            epoch,
            entries: Arc::default(),
            along: RefCell::default(),
            by_link: RefCell::default(),
        }
    }

    /// The same journal, with nothing of it in memory.
    pub fn uncached(&self) -> Self {
        Self { entries: Arc::default(), ..self.snapshot() }
    }

    /// The newest position that was ever used, whether or not its entry is still there.
    pub fn last_position(&self) -> Option<Position> {
        Position::new(self.end - 1)
    }

    /// Tells this store's positions from those of any other.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// When an entry was stored, unless that was before format 2. The times never decrease along the
    /// journal: after the clock is set back, they stand still until it has caught up.
    pub fn received_at(&self, position: Position) -> Result<Option<SystemTime>, Damage> {
        let arrival = self.exactly(&mut self.along.borrow_mut(), position)?.head.arrival;
        Ok(time_of(arrival))
    }

    /// The position after which everything arrived at or after a time. `None` if everything did.
    pub fn last_before(&self, time: SystemTime) -> Result<Option<Position>, Damage> {
        let cursor = &mut self.by_link.borrow_mut();
        let (mut low, mut high) = (0, self.end - 1);
        while low < high {
            let middle = low + (high - low).div_ceil(2);
            match self.seek(cursor, middle)?.filter(|it| time_of(it.head.arrival) < Some(time)) {
                Some(earlier) => low = earlier.entry.position.get(),
                None => high = middle - 1,
            }
        }
        Ok(Position::new(low))
    }

    /// The messages, evidence included, whose ids lie in a range. It takes a few reads if the range
    /// has one first four bytes.
    pub fn find(&self, ids: RangeInclusive<MessageId>) -> Result<Vec<Entry>, Damage> {
        let mut entries = Vec::new();
        self.search(&ids, |entry| {
            entries.push(entry.clone());
            true
        })?;
        entries.sort_unstable_by_key(|entry| entry.position);
        Ok(entries)
    }

    /// How many reads all readers of the store have asked the system for, and of how many bytes.
    pub fn reads(&self) -> (u64, u64) {
        (self.descriptors.reads.load(Relaxed), self.descriptors.bytes_read.load(Relaxed))
    }

    /// A clone that does not hold on to what this reader has read last.
    pub(crate) fn snapshot(&self) -> Self {
        Self {
            segments: Arc::clone(&self.segments),
            dropped: self.dropped.clone(),
            ids: Arc::clone(&self.ids),
            descriptors: Arc::clone(&self.descriptors),
            tombstones: Arc::clone(&self.tombstones),
            entries: Arc::clone(&self.entries),
            along: RefCell::default(),
            by_link: RefCell::default(),
            ..*self
        }
    }

    pub(crate) fn active(&self) -> &Arc<Segment> {
        self.segments.last().expect("a store has a segment")
    }

    /// Lets the reader see entries that have just been committed. The active segment's offsets must
    /// have them already.
    pub(crate) fn extend<'a>(&mut self, entries: impl Iterator<Item = &'a Entry>) {
        self.ids.insert(entries.inspect(|entry| self.end = entry.position.get() + 1));
    }

    /// Keeps the entries of a commit, which are the likeliest to be read next.
    pub(crate) fn remember(&self, entries: Vec<Entry>) {
        let mut cache = self.entries.lock();
        entries.into_iter().for_each(|entry| cache.push_newest(entry));
    }

    fn by_id(&self, id: &MessageId) -> Result<Option<Entry>, Damage> {
        let mut found = None;
        self.search(&(*id..=*id), |entry| {
            found = Some(entry.clone());
            false
        })?;
        Ok(found)
    }

    /// Shows `visit` the entries whose ids lie in a range, until it returns false.
    fn search(
        &self,
        ids: &RangeInclusive<MessageId>,
        mut visit: impl FnMut(&Entry) -> bool,
    ) -> Result<(), Damage> {
        let cursor = &mut self.by_link.borrow_mut();
        self.ids.search(ids, |position| {
            let entry = self.seek(cursor, position)?.map(|located| &located.entry);
            let is_it = |it: &&Entry| it.position.get() == position && ids.contains(&it.id);
            Ok(entry.filter(is_it).is_none_or(&mut visit))
        })
    }

    /// The first record at or after a position.
    fn seek<'a>(
        &self,
        cursor: &'a mut Cursor,
        mut position: u64,
    ) -> Result<Option<&'a Located>, Damage> {
        while position < self.end {
            if self.dropped.contains(position) {
                position += 1;
            } else if cursor.is_at(position) {
                return Ok(cursor.record.as_ref());
            } else {
                position = self.load(cursor, position)?;
            }
        }
        Ok(None)
    }

    /// Reads the first record at or after a position in that position's segment. Returns the position
    /// of that record, or else where the next segment starts.
    fn load(&self, cursor: &mut Cursor, position: u64) -> Result<u64, Damage> {
        let later = self.segments.partition_point(|segment| segment.name.first <= position);
        let segment = &self.segments[later.saturating_sub(1)];
        let Some(offset) = segment.offset_of(position, &mut cursor.page)? else {
            return Ok(self.segments.get(later).map_or(self.end, |next| next.name.first));
        };
        let head = cursor.window.head(segment.records()?, offset)?;
        let located = head.and_then(|mut head| {
            let entry = head.entry.take().filter(|entry| entry.position.get() >= position)?;
            Some(Located { segment: Arc::clone(segment), offset, head, entry })
        });
        let damaged = || segment.file.damage(format_args!("entry {position} fails its checksum"));
        Ok(cursor.record.insert(located.ok_or_else(damaged)?).entry.position.get())
    }

    fn exactly<'a>(
        &self,
        cursor: &'a mut Cursor,
        position: Position,
    ) -> Result<&'a Located, Damage> {
        let found = self.seek(cursor, position.get())?.filter(|it| it.entry.position == position);
        found.ok_or_else(|| Damage::new(format_args!("entry {position} is missing")))
    }
}

impl Cursor {
    fn is_at(&self, position: u64) -> bool {
        self.record.as_ref().is_some_and(|record| record.entry.position.get() == position)
    }
}

impl Journal for Reader {
    fn entry(&self, position: Position) -> Result<Entry, Damage> {
        let number = position.get();
        if number < self.end && !self.dropped.contains(number) {
            let along = self.along.borrow();
            if let Some(record) = along.record.as_ref().filter(|_| along.is_at(number)) {
                return Ok(record.entry.clone());
            } else if let Some(entry) = self.entries.lock().get(number) {
                return Ok(entry.clone());
            }
        }
        let entry = self.exactly(&mut self.by_link.borrow_mut(), position)?.entry.clone();
        self.entries.lock().insert_older(entry.clone());
        Ok(entry)
    }

    fn body(&self, position: Position) -> Result<Bytes, Damage> {
        let is_linked = self.by_link.borrow().is_at(position.get());
        let cursor = &mut *if is_linked { &self.by_link } else { &self.along }.borrow_mut();
        self.exactly(cursor, position)?;
        let Cursor { window, record, .. } = cursor;
        let Located { segment, offset, head, entry } = record.as_ref().expect("it was found");
        let records = segment.records()?;
        let read = |part: std::ops::Range<usize>| {
            window.read(records, offset + part.start as u64, part.len())
        };
        self.tombstones.body(entry, head, read)?.ok_or_else(|| {
            segment.file.damage(format_args!("the payload of entry {position} fails its checksum"))
        })
    }

    fn stored_bytes(&self, position: Position) -> Result<usize, Damage> {
        Ok(self.exactly(&mut self.along.borrow_mut(), position)?.head.body_bytes())
    }

    #[inline]
    fn tombstone(&self, message: &MessageId) -> Option<Tombstone> {
        self.tombstones.get(message).map(|erasure| Tombstone { consent: erasure.consent })
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        let next = position.map_or(0, Position::get).saturating_add(1);
        Ok(self.seek(&mut self.along.borrow_mut(), next)?.map(|located| located.entry.clone()))
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        Ok(self.by_id(id)?.filter(|it| it.kind == EntryKind::Branch).map(|it| it.position))
    }

    fn is_distant(&self, position: Position) -> bool {
        position.get() + RECENT_ENTRIES < self.end
    }

    fn shortcut(&self, id: &MessageId) -> Option<Entry> {
        // The caller goes on along the links, and there meets any damage that concerns it.
        let entry = self.by_id(id).ok()??;
        self.entries.lock().insert_older(entry.clone());
        Some(entry)
    }
}

fn time_of(arrival: Arrival) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(arrival)).filter(|_| arrival > 0)
}
