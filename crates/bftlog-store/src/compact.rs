//! Drops what is no longer needed, while the store goes on being read and written.
//!
//! 1. A snapshot is read to find what can go.
//! 2. In one short turn, those positions are written down as dropped. From then on every reader
//!    passes over them, and the frontier is as if they had never come.
//! 3. Each segment that holds any of them is copied without them, and takes the old one's place.
//!
//! A crash before the second step changes nothing. After it, the next compaction finishes the third.

use std::{fs, io::Write, path::Path, sync::Arc};

use bftlog_core::{Author, Damage, Log, Network, Position, Retention};

use crate::{
    Reader, Store, StoreError, erasure,
    facts::Fact,
    files::{self, Draft},
    limits::DISK_RESERVE_BYTES,
    segment::{Name, Offsets, Scan, Segment},
};

/// The most times that the plan is made. A new message that needs what was to go spoils a plan.
const MAX_PLANS: usize = 8;
/// A copy this small may use the disk's reserve, so that compaction can free a full disk.
const SMALL_COPY_BYTES: u64 = DISK_RESERVE_BYTES / 4;

/// A way to get short turns with a store that another thread may own.
pub trait Turns {
    /// Why a turn may fail.
    type Error: From<StoreError>;

    /// Runs `job` at a moment when no change is pending.
    fn take<T: Send + 'static>(
        &mut self,
        job: impl FnOnce(&mut Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Self::Error>;
}

impl Turns for Store {
    type Error = StoreError;

    fn take<T>(
        &mut self,
        job: impl FnOnce(&mut Store) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        job(self)
    }
}

/// Drops what a [`Retention`] does not keep, and returns how many messages that was. Kept entries
/// keep their positions. Only one compaction of a store may run at a time.
pub fn compact<T: Turns>(
    turns: &mut T,
    own: &[Author],
    blocked: impl Fn(&Log) -> bool,
) -> Result<u64, T::Error> {
    let dropped = drop_unneeded(turns, own, blocked)?;
    let (path, mut reader) = turns.take(|store| Ok((store.path.clone(), store.reader())))?;
    // Children go before their parents, so the segments are a sound journal at every moment.
    for index in (0..reader.segments.len() - 1).rev() {
        let old = &reader.segments[index];
        let Some(end) =
            old.end().filter(|end| reader.dropped.positions.any_in(old.name.first..*end))
        else {
            continue;
        };
        // Whoever gives up the last snapshot of a replaced segment deletes it, which takes long. By this
        // turn the store's owner has given up its own, so that falls to this thread.
        let copying;
        (copying, reader) = turns.take(|store| Ok((store.begin_copying(), store.reader())))?;
        let new = rewrite(&path, &reader, &reader.segments[index], end)?;
        let mut has_more = turns.take(move |store| {
            let committed = &mut store.replica.journal_mut().committed;
            let old = std::mem::replace(&mut Arc::make_mut(&mut committed.segments)[index], new);
            *committed = committed.snapshot();
            old.file.discard();
            store.note_replaced(&old);
            drop(copying);
            Ok(store.try_wiping())
        })?;
        // Wiping has waited for this copy, and must not wait for the next one too.
        while has_more {
            has_more = turns.take(|store| Ok(store.try_wiping()))?;
        }
    }
    if reader.dropped.positions.count() > 0 {
        reader.ids.purge(&reader.dropped.positions)?;
        turns.take(|store| {
            let committed = &mut store.replica.journal_mut().committed;
            committed.dropped.positions = Arc::default();
            *committed = committed.snapshot();
            Ok(committed.dropped.write(&store.path)?)
        })?;
    }
    Ok(dropped)
}

fn drop_unneeded<T: Turns>(
    turns: &mut T,
    own: &[Author],
    blocked: impl Fn(&Log) -> bool,
) -> Result<u64, T::Error> {
    let mut spared_from = None;
    for _ in 0..MAX_PLANS {
        let (reader, authors) = turns.take(|store| {
            store.save_drop()?;
            Ok((store.reader(), Vec::from_iter(store.replica.authors())))
        })?;
        // What arrives during a compaction is kept, or a steady stream could undo every plan.
        let spared_from = *spared_from.get_or_insert(Position::MIN.saturating_add(reader.end - 1));
        let plan = Retention::plan(&reader, &authors, own, &blocked, spared_from);
        let mut plan = plan.map_err(StoreError::from)?;
        if plan.dropped().count() == 0 {
            return Ok(0);
        }
        // Most of what has come meanwhile is read here, so that little is left for the turn.
        let reader = turns.take(|store| Ok(store.reader()))?;
        if plan.catch_up(&reader).map_err(StoreError::from)?
            && let Some(count) = turns.take(move |store| store.carry_out(plan))?
        {
            return Ok(count);
        }
    }
    let cause = "messages keep arriving that need what compaction would drop; try again later";
    Err(StoreError::from(Damage::passing(cause)).into())
}

impl Store {
    /// Returns how many messages were dropped. `None` if one of them has come to be needed.
    fn carry_out(&mut self, mut plan: Retention) -> Result<Option<u64>, StoreError> {
        if !plan.catch_up(self.replica.journal())? {
            return Ok(None);
        }
        let proofs = self.replica.proofs_lost_by(&plan, &Network::new(&self.manifest.network))?;
        if !proofs.is_empty() {
            self.write(&Vec::from_iter(proofs.iter().map(Fact::from)))?;
        }
        self.seal()?;

        let dropped = &mut self.replica.journal_mut().committed.dropped;
        Arc::make_mut(&mut dropped.positions).extend(plan.dropped().iter());
        dropped.compactions += 1;
        self.replica.forget(&plan, proofs);
        self.recount_erased();
        // A write that fails may still have reached the disk, so the drop stands either way.
        self.is_drop_unsaved = true;
        self.save_drop()?;
        self.checkpoint();
        Ok(Some(plan.dropped().count()))
    }
}

/// Copies a sealed segment, whose successor starts at `end`, without what is dropped.
fn rewrite(
    store: &Path,
    reader: &Reader,
    old: &Segment,
    end: u64,
) -> Result<Arc<Segment>, StoreError> {
    old.require_successor()?;
    let name = Name { generation: old.name.generation + 1, ..old.name };
    let path = store.join(name.to_string());
    let (mut draft, mut erased) = (Draft::create(path.clone())?, Vec::new());
    let (mut scan, mut offsets) = (Scan::new(old.records()?), Offsets::default());
    let room = files::free_space(store)?.saturating_sub(DISK_RESERVE_BYTES);
    while let Some(found) = scan.next()? {
        let position = found.head.entry.as_ref().map(|entry| entry.position.get());
        if position.is_none_or(|position| !reader.dropped.contains(position)) {
            if found.head.entry.as_ref().is_some_and(|it| reader.tombstones.of(it).is_some()) {
                erased.push(found.head.payload_at(offsets.records_bytes));
            }
            draft.write_all(&scan.raw(&found)?)?;
            offsets.push(position, found.head.length);
            if offsets.records_bytes > room.max(SMALL_COPY_BYTES) {
                return Err(StoreError::DiskFull);
            }
        }
    }
    draft.write_all(&offsets.encode(end))?;
    // A copy that the store does not know of would miss later erasures.
    draft.finish().inspect_err(|_| _ = fs::remove_file(&path))?;
    if !erased.is_empty() {
        _ = files::open_for_writing(&path).map(|file| erasure::release_blocks(&file, &erased));
    }
    Ok(Segment::new(store, &reader.descriptors, name, Some(end)))
}
