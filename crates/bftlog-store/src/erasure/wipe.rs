//! Overwrites erased payloads in every file of a store that holds them.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::Arc,
};

use bftlog_core::{Damage, MessageId, Network};

use super::{Copying, Erasure, Stretch};
use crate::{
    Reader, Store, StoreError,
    facts::Fact,
    files, record,
    segment::{Segment, Window},
    waiting,
};

/// One call wipes no more payloads than this, and begins no further one past this size.
const SLICE_PAYLOADS: usize = 256;
const SLICE_BYTES: u64 = 8 << 20;

impl Store {
    /// Wipes a slice of the erased payloads, durably. Returns whether none is left in any file.
    ///
    /// Call it with no change pending. It does nothing while a compaction is copying a segment.
    pub fn wipe(&mut self) -> Result<bool, StoreError> {
        if self.erasures.unwiped.is_empty() || self.erasures.copying.strong_count() > 0 {
            return Ok(self.erasures.unwiped.is_empty());
        }
        let (count, offset) = match self.erasures.half_wiped {
            Some(progress) => progress,
            None => (self.wipe_segments()?, 0),
        };
        let network = Network::new(&self.manifest.network);
        let next = waiting::wipe(&self.path, offset, |message| {
            let place = (message.header().seq, message.header().author);
            let mut erased = self.erasures.unwiped.iter().take(count).map(|it| &it.message);
            erased.any(|it| (it.seq, it.author) == place && it.id == message.id(&network))
        })?;
        self.erasures.half_wiped = next.map(|offset| (count, offset));
        if next.is_none() {
            self.erasures.unwiped.drain(..count);
        }
        if self.erasures.unwiped.is_empty() {
            // Without the fact, the next start only wipes them once more.
            _ = self.write(&[Fact::AllWiped]);
        }
        Ok(self.erasures.unwiped.is_empty())
    }

    /// Wipes a slice of the oldest erased payloads in the segments, and returns how many.
    fn wipe_segments(&mut self) -> Result<usize, StoreError> {
        let mut bytes = 0;
        let fits = |erasure: &&Erasure| {
            let size = erasure.held.map_or(0, |(_, size)| u64::from(size));
            bytes += size;
            bytes - size < SLICE_BYTES
        };
        let slice = self.erasures.unwiped.iter().take(SLICE_PAYLOADS).take_while(fits);
        let slice: Vec<_> = slice.copied().collect();

        let replaced = self.replaced_segments()?;
        for (path, payloads) in find_payloads(&self.reader(), &replaced, &slice)? {
            let file = File::options().write(true).open(path)?;
            for payload in &payloads {
                let wiped = record::wiped_payload((payload.end - payload.start) as usize);
                file.write_all_at(&wiped, payload.start)?;
            }
            file.sync_data()?;
            release_blocks(&file, &payloads);
        }
        Ok(slice.len())
    }

    /// Wipes a slice, and returns whether to go on. What fails is left for a later
    /// [`wipe`](Self::wipe). No compaction may be copying a segment.
    pub(crate) fn try_wiping(&mut self) -> bool {
        matches!(self.wipe(), Ok(false))
    }

    /// Holds wiping off for the copying of one segment.
    pub(crate) fn begin_copying(&mut self) -> Copying {
        let copying = Copying::default();
        self.erasures.copying = Arc::downgrade(&copying);
        copying
    }

    /// A compaction has put a copy in this segment's place.
    pub(crate) fn note_replaced(&mut self, segment: &Arc<Segment>) {
        let replaced = &mut self.erasures.replaced;
        replaced.push((segment.file.path.clone(), Arc::downgrade(segment)));
    }

    /// The replaced segments that readers still have. The others are then gone for good.
    fn replaced_segments(&mut self) -> io::Result<Vec<Arc<Segment>>> {
        let (replaced, mut in_use) = (&mut self.erasures.replaced, Vec::new());
        for (path, segment) in replaced.iter() {
            match segment.upgrade() {
                Some(segment) => in_use.push(segment),
                // Its last reader has most likely removed it.
                None => fs::remove_file(path).or_else(|error| match error.kind() {
                    io::ErrorKind::NotFound => Ok(()),
                    _ => Err(error),
                })?,
            }
        }
        if in_use.len() < replaced.len() {
            files::sync_parent(&replaced[0].0)?;
            replaced.retain(|(path, _)| in_use.iter().any(|it| it.file.path == *path));
        }
        Ok(in_use)
    }
}

/// Where the payloads of these erasures lie, by file.
fn find_payloads(
    reader: &Reader,
    replaced: &[Arc<Segment>],
    erasures: &[Erasure],
) -> Result<BTreeMap<PathBuf, Vec<Stretch>>, Damage> {
    let mut found = BTreeMap::<_, Vec<_>>::new();
    for Erasure { message, held, .. } in erasures {
        let mut positions = Vec::from_iter(held.map(|(position, _)| position.get()));
        if reader.dropped.positions.count() > 0 {
            // The message may have come again, after an unfinished compaction had dropped it.
            reader.ids.search(&(message.id..=message.id), |position| {
                positions.extend(reader.dropped.contains(position).then_some(position));
                Ok(true)
            })?;
        }
        for position in positions {
            let later = reader.segments.partition_point(|it| it.name.first <= position);
            let current = &reader.segments[later.saturating_sub(1)];
            let older = replaced.iter().filter(|it| it.name.first == current.name.first);
            for segment in older.chain([current]) {
                if let Some(payload) = payload_at(segment, position, &message.id)? {
                    found.entry(segment.file.path.clone()).or_default().push(payload);
                }
            }
        }
    }
    Ok(found)
}

/// The payload of the record at a position, if that is of this message and has any.
fn payload_at(segment: &Segment, position: u64, id: &MessageId) -> Result<Option<Stretch>, Damage> {
    let Some(offset) = segment.offset_of(position, &mut None)? else { return Ok(None) };
    let head = Window::default().head(segment.records()?, offset)?;
    let head = head.ok_or_else(|| segment.file.damage("the record to wipe fails its checksum"))?;
    let is_it = head.entry.as_ref().is_some_and(|entry| entry.id == *id);
    Ok(Some(head.payload_at(offset)).filter(|payload| is_it && !payload.is_empty()))
}

/// Gives the whole blocks within wiped payloads back to the file system, where it can take them.
pub(crate) fn release_blocks(file: &File, payloads: &[Stretch]) {
    #[cfg(target_os = "linux")]
    for payload in payloads {
        use rustix::fs::{FallocateFlags, fallocate};
        const BLOCK_BYTES: u64 = 4096;
        let start = payload.start.next_multiple_of(BLOCK_BYTES);
        let length = payload.end.saturating_sub(start) / BLOCK_BYTES * BLOCK_BYTES;
        if length > 0 {
            let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            _ = fallocate(file, punch, start, length);
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, payloads);
}
