//! One sled database, behind the few operations that the store needs and sled's traps.

use std::{
    fs::{self, File},
    io,
    panic::{self, AssertUnwindSafe},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use bftlog_core::{Damage, MessageId, Position, codec};
use bytes::Bytes;
use foldhash::HashSet;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{StoreError, files, tail::Tail};

/// sled puts a page of over 128 KiB in a file that it never syncs. A page holds up to 17 values.
pub(crate) const PIECE_BYTES: usize = 6000;
/// About what sled keeps in memory for having read one value, since it loads the whole page.
const PAGE_BYTES: usize = 9 * PIECE_BYTES;
/// A batch of fewer pieces splits a page or two at most.
const PRESPLIT_PIECES: usize = 16;
const SLED_CACHE_BYTES: u64 = 1 << 20;
/// sled's lock on its file can outlive the database, until a thread of its pool lets go.
const LOCK_PATIENCE: Duration = Duration::from_secs(10);
/// An open volume holds two file descriptors and about 10 MiB. Opening it again is cheap next to this.
const IDLE_LIMIT: Duration = Duration::from_secs(10);

const SUMMARY_KEY: &[u8] = b"m";
const BRANCH_TAG: u8 = b'i';

/// A run of records under ascending numbers. Each is written at its end, as sled likes best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Series {
    /// Blocks of message bytes, under the last position in each.
    Bodies = b'b' as isize,
    /// Blocks of entries, likewise.
    Entries = b'e' as isize,
    /// The frontier and what is kept with it.
    State = b's' as isize,
}

impl Series {
    /// About how many numbers one page covers, where messages are small.
    fn page_span(self) -> u64 {
        if self == Self::Entries { 1024 } else { 256 }
    }
}

/// What a volume says of itself, as of its last commit.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Summary {
    /// The position after its last entry.
    pub(crate) end: u64,
    /// The size of its blocks.
    pub(crate) bytes: u64,
    pub(crate) branches: bool,
    /// The numbers of the state records that are in force.
    pub(crate) state: (u64, u64),
}

/// Writes that happen together or not at all.
#[derive(Default)]
pub(crate) struct Batch {
    writes: sled::Batch,
    /// The keys of the pieces, ascending within each series.
    pieces: Vec<[u8; 13]>,
    pub(crate) bytes: u64,
}

/// A record that was written, and can be removed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Record {
    series: Series,
    number: u64,
    pieces: u16,
}

impl Record {
    pub(crate) fn new(series: Series, number: u64, length: usize) -> Self {
        let pieces =
            length.div_ceil(PIECE_BYTES).try_into().expect("records are far below 375 MiB");
        Self { series, number, pieces }
    }

    /// The series, then big-endian: the number, the piece, and how many pieces there are.
    fn key(&self, piece: u16) -> [u8; 13] {
        let mut key = [self.series as u8; 13];
        key[1..9].copy_from_slice(&self.number.to_be_bytes());
        key[9..11].copy_from_slice(&piece.to_be_bytes());
        key[11..].copy_from_slice(&self.pieces.to_be_bytes());
        key
    }

    fn of_key(series: Series, key: &[u8]) -> Option<Self> {
        let number = u64::from_be_bytes(*key.get(1..)?.first_chunk()?);
        Some(Self { series, number, pieces: u16::from_be_bytes(*key.last_chunk()?) })
    }
}

impl Batch {
    pub(crate) fn put(&mut self, series: Series, number: u64, bytes: &[u8]) -> Record {
        let record = Record::new(series, number, bytes.len());
        for (index, piece) in (0..).zip(bytes.chunks(PIECE_BYTES)) {
            self.writes.insert(&record.key(index), piece);
            self.pieces.push(record.key(index));
        }
        self.bytes += bytes.len() as u64;
        record
    }

    pub(crate) fn remove(&mut self, record: Record) {
        (0..record.pieces).for_each(|piece| self.writes.remove(&record.key(piece)));
    }

    /// sled rewrites a page whenever it splits, which would write each piece four times. So the keys
    /// of a large batch go in first with empty values, while splitting is cheap. Readers pass over
    /// the empty values that a crash leaves.
    fn apply(self, db: &sled::Db) -> sled::Result<()> {
        if self.pieces.len() >= PRESPLIT_PIECES {
            self.pieces.iter().try_for_each(|key| db.insert(key, &[]).map(drop))?;
        }
        db.apply_batch(self.writes)
    }

    pub(crate) fn index_branch(&mut self, id: &MessageId, position: Position) {
        self.writes.insert(branch_key(id), codec::encode(&position));
    }
}

fn branch_key(id: &MessageId) -> Vec<u8> {
    codec::encode(&(BRANCH_TAG, id))
}

/// One volume. It is opened when it is needed, and may be closed at any time.
#[derive(Debug)]
pub(crate) struct Volume {
    path: PathBuf,
    /// How far it is known to reach. If sled opens it short of that, it is damaged.
    known_end: Mutex<u64>,
    open: Mutex<Option<Open>>,
    resident_bytes: AtomicUsize,
    obsolete: AtomicBool,
}

#[derive(Debug)]
struct Open {
    db: sled::Db,
    file: File,
    /// Roughly, the pages that were read.
    touched: HashSet<(Series, u64)>,
    used_at: Instant,
}

impl Volume {
    /// A volume that exists, and holds positions up to `known_end` at least.
    pub(crate) fn new(path: PathBuf, known_end: u64) -> Self {
        let (open, resident_bytes, obsolete) = Default::default();
        Self { path, known_end: known_end.into(), open, resident_bytes, obsolete }
    }

    /// Makes an empty volume.
    pub(crate) fn create(path: PathBuf) -> Result<Self, StoreError> {
        if path.exists() {
            fs::remove_dir_all(&path)?;
        }
        files::create_directory(&path)?;
        File::create(path.join("db"))?;
        let volume = Self::new(path, 0);
        volume.touch()?;
        File::open(volume.path.join("conf"))?.sync_all()?;
        File::open(&volume.path)?.sync_all()?;
        Ok(volume)
    }

    pub(crate) fn summary(&self) -> Result<Summary, StoreError> {
        self.with(|open| open.summary())
    }

    /// Opens the volume now.
    pub(crate) fn touch(&self) -> Result<(), StoreError> {
        self.with(|_| Ok(()))
    }

    /// The first record of a series whose number is at least `from`.
    pub(crate) fn record(
        &self,
        series: Series,
        from: u64,
    ) -> Result<Option<(u64, Bytes)>, StoreError> {
        self.with(|open| {
            let start = Record { series, number: from, pieces: 0 }.key(0);
            let values = open.db.range(&start[..]..&[series as u8 + 1][..]);
            let mut values =
                values.filter(|it| !it.as_ref().is_ok_and(|(_, value)| value.is_empty()));
            let Some((key, first)) = values.next().transpose()? else { return Ok(None) };
            let torn = || Damage::new(format_args!("a record near position {from} lacks a piece"));
            let record =
                Record::of_key(series, &key).filter(|it| key == it.key(0)).ok_or_else(torn)?;
            let bytes = if record.pieces == 1 {
                Bytes::from_owner(first)
            } else {
                let mut whole = first.to_vec();
                for piece in 1..record.pieces {
                    let next = values.next().transpose()?.filter(|it| it.0 == record.key(piece));
                    whole.extend_from_slice(&next.ok_or_else(torn)?.1);
                }
                whole.into()
            };
            let new_page = open.touched.insert((series, record.number / series.page_span()));
            let loaded = bytes.len().max(usize::from(new_page) * PAGE_BYTES);
            self.resident_bytes.fetch_add(loaded, Relaxed);
            Ok(Some((record.number, bytes)))
        })
    }

    pub(crate) fn branch(&self, id: &MessageId) -> Result<Option<Position>, StoreError> {
        let value = self.with(|open| Ok(open.db.get(branch_key(id))?))?;
        self.resident_bytes.fetch_add(256, Relaxed);
        Ok(value.map(|bytes| codec::decode(&bytes)).transpose().map_err(Damage::new)?)
    }

    /// Applies a batch atomically, and returns once it is on stable storage.
    pub(crate) fn commit(&self, mut batch: Batch, summary: &Summary) -> Result<(), StoreError> {
        batch.writes.insert(SUMMARY_KEY, codec::encode(summary));
        self.with(|open| {
            let written = batch.apply(&open.db).and_then(|()| open.db.flush());
            // On Linux, sled's flush is only a `sync_file_range`.
            let synced = written.and_then(|_| Ok(open.file.sync_data()?));
            Ok(synced.inspect_err(|_| drop_from_cache(&open.file))?)
        })?;
        *self.known_end.lock() = summary.end;
        Ok(())
    }

    /// About how much memory closing the volume would free. sled's own limit is not to be relied on:
    /// each of its 256 cache shards evicts only after 64 reads.
    pub(crate) fn resident_bytes(&self) -> usize {
        self.resident_bytes.load(Relaxed)
    }

    pub(crate) fn close(&self) {
        self.close_locked(&mut self.open.lock());
    }

    /// Closes the volume if nothing has used it lately. It never waits for a reader.
    pub(crate) fn close_if_idle(&self, now: Instant) {
        if let Some(mut slot) = self.open.try_lock()
            && slot.as_ref().is_some_and(|open| now >= open.used_at + IDLE_LIMIT)
        {
            self.close_locked(&mut slot);
        }
    }

    fn close_locked(&self, open: &mut Option<Open>) {
        // sled panics in `drop` if its last sync fails, though nothing is lost by then.
        _ = panic::catch_unwind(AssertUnwindSafe(|| drop(open.take())));
        self.resident_bytes.store(0, Relaxed);
    }

    /// Closes the volume so that it next opens without replaying its log. sled writes its snapshot
    /// only when it opens.
    pub(crate) fn seal(&self) -> Result<(), StoreError> {
        self.close();
        let reopened = self.touch();
        self.close();
        reopened
    }

    /// Has the volume deleted once nothing reads it any more.
    pub(crate) fn discard(&self) {
        self.obsolete.store(true, Relaxed);
    }

    fn with<T>(
        &self,
        work: impl FnOnce(&mut Open) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut slot = self.open.lock();
        // On some damage sled panics where it should fail.
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| match &mut *slot {
            Some(open) => work(open),
            None => work(slot.insert(self.open()?)),
        }));
        if let Some(open) = &mut *slot {
            open.used_at = Instant::now();
        }
        let name = || self.path.file_name().unwrap_or_default().display();
        match outcome {
            Ok(Err(StoreError::Damaged(damage))) => {
                Err(damage.within(format_args!("volume {}", name())).into())
            }
            Ok(result) => result,
            Err(_) => Err(Damage::new(format_args!("volume {} cannot be read", name())).into()),
        }
    }

    fn open(&self) -> Result<Open, StoreError> {
        let file = File::open(self.path.join("db")).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Damage::new("its file is missing").into(),
            _ => StoreError::from(error),
        })?;
        // After a kill, the last commit may be in the system's cache alone. It must be durable
        // before sled's snapshot refers to it, and before anyone sees its messages.
        file.sync_data()?;
        wait_for_lock(&file)?;
        remove_unfinished_snapshots(&self.path)?;
        let tail = Tail::read(&self.path, &file)?;
        let opened = panic::catch_unwind(AssertUnwindSafe(|| self.open_sled(file.try_clone()?)))
            .unwrap_or_else(|_| Err(Damage::new("sled cannot open it").into()));
        if matches!(opened, Err(StoreError::Damaged(_)))
            && let Err(error) = wait_for_lock(&file).and_then(|()| tail.put_back(&self.path))
        {
            tracing::warn!(%error, "a damaged volume could not be left as it was found");
        }
        opened
    }

    fn open_sled(&self, file: File) -> Result<Open, StoreError> {
        let config = sled::Config::new().path(&self.path).cache_capacity(SLED_CACHE_BYTES);
        let db = config.flush_every_ms(None).open()?;
        let open = Open { db, file, touched: HashSet::default(), used_at: Instant::now() };
        // Its page tables alone take this much.
        self.resident_bytes.store(6 << 20, Relaxed);

        let known_end = *self.known_end.lock();
        if known_end > 0 && open.summary()?.end < known_end {
            return Err(Damage::new("its newest commits are lost").into());
        }
        Ok(open)
    }
}

impl Open {
    fn summary(&self) -> Result<Summary, StoreError> {
        let bytes = self.db.get(SUMMARY_KEY)?.ok_or_else(|| Damage::new("it holds no commit"))?;
        Ok(codec::decode(&bytes).map_err(Damage::new)?)
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        self.close();
        if *self.obsolete.get_mut() {
            // What is left is not in the manifest, so the next start removes it.
            _ = fs::remove_dir_all(&self.path);
        }
    }
}

/// Linux keeps a page that it failed to write, and calls it clean. A commit read back from there
/// would pass the next `fsync` and be shown, without being on the disk.
fn drop_from_cache(file: &File) {
    _ = file.sync_data();
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
}

fn wait_for_lock(file: &File) -> io::Result<()> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        match file.try_lock() {
            Ok(()) => return file.unlock(),
            Err(fs::TryLockError::WouldBlock) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(1));
            }
            Err(fs::TryLockError::WouldBlock) => {
                return Err(io::Error::other("another process has it open"));
            }
            Err(fs::TryLockError::Error(error)) => return Err(error),
        }
    }
}

/// sled mistakes a snapshot that it did not finish writing for a corrupt one.
fn remove_unfinished_snapshots(volume: &Path) -> io::Result<()> {
    for entry in fs::read_dir(volume)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_volume_is_closed_once_it_is_idle_and_can_still_be_read() {
        let directory = tempfile::tempdir().unwrap();
        let volume = Volume::create(directory.path().join("volume")).unwrap();
        let before_use = Instant::now();
        let mut batch = Batch::default();
        batch.put(Series::Bodies, 1, b"kept");
        volume.commit(batch, &Summary { end: 2, ..Summary::default() }).unwrap();

        volume.close_if_idle(before_use + IDLE_LIMIT);
        assert!(volume.resident_bytes() > 0);
        volume.close_if_idle(Instant::now() + IDLE_LIMIT);
        assert_eq!(volume.resident_bytes(), 0);
        assert_eq!(volume.record(Series::Bodies, 1).unwrap(), Some((1, "kept".into())));
    }
}
