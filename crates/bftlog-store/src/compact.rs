//! Rewrites the volumes that hold what is no longer needed.

use std::{ops::Range, sync::Arc};

use bftlog_core::{Author, Journal, Log, Position, Replica, history::PositionSet};

use crate::{
    DiskJournal, Reader, Store, StoreError,
    journal::Staged,
    manifest::Listing,
    volume::{Summary, Volume},
};

/// How much is copied in one batch.
const COPY_BYTES: usize = 2 << 20;

impl Store {
    /// Drops what [`Replica::retain`] does not keep, and returns how many messages that was.
    ///
    /// Kept entries keep their positions. The store switches to the new volumes in one step, so a
    /// crash leaves it as it was before or as it is after. Call it with no change pending.
    pub fn compact(
        &mut self,
        own: &[Author],
        blocked: impl Fn(&Log) -> bool,
    ) -> Result<u64, StoreError> {
        self.resume(0)?;
        self.finish_sealing();
        let (kept, authors) = self.replica.retain(own, blocked)?;
        let remaining: u64 = authors.iter().map(|(_, holding)| holding.messages).sum();
        let dropped = self.replica.message_count() - remaining;
        if dropped == 0 {
            return Ok(0);
        }

        let old = self.reader();
        let ((newest, _), sealed) = old.volumes.split_last().expect("a store has a volume");
        let mut drafts = Drafts::default();
        let mut volumes = Vec::new();
        for (listing, volume) in sealed {
            let positions = listing.first..listing.end;
            if !holds_garbage(&old, &kept, positions.clone())? {
                volumes.push((listing.clone(), Arc::clone(volume)));
                continue;
            }
            let (listing, volume, summary) = self.copy(&old, &kept, positions, &mut drafts)?;
            if summary.bytes == 0 {
                volume.discard();
            } else {
                volume.seal()?;
                volumes.push((listing, volume));
            }
        }
        let (listing, volume, mut summary) =
            self.copy(&old, &kept, newest.first..old.end, &mut drafts)?;
        let records = self.write_state(&volume, &mut summary, authors.iter().copied())?;
        volumes.push((listing, volume));

        // From here on the manifest may name the drafts, even if writing it seems to fail.
        drafts.0.clear();
        self.switch_to(&volumes, summary, records)?;
        for (_, volume) in old.volumes.iter() {
            if !volumes.iter().any(|(_, kept)| Arc::ptr_eq(kept, volume)) {
                volume.discard();
            }
        }
        let journal = DiskJournal::new(Reader::new(volumes, old.end, old.epoch()));
        let offline_proofs: Vec<_> = self.replica.offline_proofs().values().cloned().collect();
        self.replica = Replica::restore(journal, authors, offline_proofs);
        Ok(dropped)
    }

    /// Copies the kept entries of a range of positions into a new volume.
    fn copy(
        &mut self,
        from: &Reader,
        kept: &PositionSet,
        positions: Range<u64>,
        drafts: &mut Drafts,
    ) -> Result<(Listing, Arc<Volume>, Summary), StoreError> {
        let listing = self.manifest.next_listing(positions.start);
        let volume = Arc::new(Volume::create(self.path.join(listing.name()))?);
        drafts.0.push(Arc::clone(&volume));
        let mut summary = Summary { end: positions.end, ..Summary::default() };
        let mut wanted =
            positions.filter_map(Position::new).filter(|it| kept.contains(*it)).peekable();
        while wanted.peek().is_some() {
            let mut staged = Staged::default();
            while let Some(position) = wanted.next_if(|_| staged.bytes < COPY_BYTES) {
                staged.push(from.entry(position)?, from.body(position)?);
            }
            self.require_room(staged.bytes as u64)?;
            volume.commit(staged.to_batch(&mut summary), &summary)?;
        }
        Ok((Listing { end: summary.end, branches: summary.branches, ..listing }, volume, summary))
    }
}

fn holds_garbage(
    reader: &Reader,
    kept: &PositionSet,
    positions: Range<u64>,
) -> Result<bool, StoreError> {
    for position in positions.filter_map(Position::new).filter(|it| !kept.contains(*it)) {
        let next = reader.entry_after(Position::new(position.get() - 1))?;
        if next.is_some_and(|entry| entry.position == position) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// New volumes, which give their room back if compaction fails.
#[derive(Default)]
struct Drafts(Vec<Arc<Volume>>);

impl Drop for Drafts {
    fn drop(&mut self) {
        self.0.iter().for_each(|volume| volume.discard());
    }
}
