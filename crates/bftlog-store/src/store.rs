//! Opening a store, and committing to it.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    thread::{self, JoinHandle},
};

use bftlog_core::{Digest, Network, Replica, Update, Verifier};

use crate::{
    DiskJournal, KeyedAppend, Reader, StoreError,
    checkpoint::Checkpoint,
    erasure_ledger::Ledger,
    facts::{Fact, KeyedAppends},
    files,
    identity::{self, Stamp},
    legacy,
    limits::DISK_RESERVE_BYTES,
    manifest::{self, Manifest},
    parallel,
    recover::{Access, Recovered, recover},
    segment::Name,
    watermark::Watermark,
    writer::{self, Writer},
};

/// Tells a store whose creation was cut short from one that has lost its manifest.
const UNFINISHED: &str = "unfinished";
/// After a write has failed, this much more must fit, or writing would stop again at once.
const SPARE_BYTES: u64 = 3 << 20;
/// A checkpoint is written once the segments past the last one are this many times its size.
const CHECKPOINT_SPACING: u64 = 4;
/// About what a log's state, and an offline proof at its largest, take in a checkpoint.
const LOG_BYTES: u64 = 200;
const PROOF_BYTES: u64 = 40_000;

/// A replica on disk. It has one writer: the caller keeps other processes away.
#[derive(Debug)]
pub struct Store {
    pub(crate) path: PathBuf,
    pub(crate) manifest: Manifest,
    pub(crate) replica: Replica<DiskJournal>,
    writer: Writer,
    watermark: Watermark,
    stamp: Stamp,
    keyed_appends: KeyedAppends,
    staged_appends: Vec<KeyedAppend>,
    pub(crate) erasures: Ledger,
    /// Whether a write has failed though the file system reported room. Its report is then not
    /// trusted.
    has_failed: bool,
    /// Whether the positions that a compaction has dropped are yet to be saved. That comes before
    /// any other write.
    pub(crate) is_drop_unsaved: bool,
    bytes_past_checkpoint: u64,
    /// The thread that writes the checkpoint and the index by id.
    upkeep: Option<JoinHandle<()>>,
}

impl Store {
    /// Whether there is a store at this path, sound or not.
    pub fn exists(path: &Path) -> bool {
        let has_data =
            || legacy::has_volumes(path) || Name::current(path).is_ok_and(|it| !it.is_empty());
        path.join(manifest::FILE).exists() || (!path.join(UNFINISHED).exists() && has_data())
    }

    /// Whether the store at this path has never held a message, and so may still change its network.
    pub fn is_vacant(path: &Path) -> bool {
        Watermark::read(path) == 1
    }

    /// The network of the store at this path.
    pub fn network_of(path: &Path) -> Result<Network, StoreError> {
        let name = match legacy::Manifest::read(path)? {
            Some(manifest) => manifest.network,
            None => Manifest::read(path)?.network,
        };
        Ok(Network::new(&name))
    }

    /// Opens the store at this path. It is created if there is none, and upgraded if it is of an
    /// earlier format. A store that has never held anything takes on the network that is asked for.
    pub fn open(path: &Path, network: &Network) -> Result<Self, StoreError> {
        if !Self::exists(path) {
            create(path, network)?;
        }
        let (found, known_end) = (Self::network_of(path)?, Watermark::read(path));
        let other_network = || StoreError::OtherNetwork {
            found: found.name().into(),
            wanted: network.name().into(),
        };
        if found != *network && known_end > 1 {
            return Err(other_network());
        }
        legacy::upgrade(path)?;

        let (mut manifest, verifier) = (Manifest::read(path)?, Verifier::new(found.clone()));
        let recovered = recover(path, manifest.epoch, &verifier, known_end, Access::Write)?;
        if found != *network {
            if recovered.reader.end > 1 || !recovered.state.proofs.is_empty() {
                return Err(other_network());
            }
            manifest.network = network.name().into();
            manifest.write(path)?;
        }
        if known_end == 0 || !Stamp::are_in_order(path, recovered.reader.end)? {
            // Commits may have been lost, and opening the store overwrites the signs of that. A new
            // marker makes it count as a copy, so that the guard still holds.
            identity::renew_marker(path)?;
        }
        Self::take_over(path, manifest, recovered)
    }

    fn take_over(
        path: &Path,
        manifest: Manifest,
        recovered: Recovered,
    ) -> Result<Self, StoreError> {
        let Recovered { reader, state, new_checkpoint, bytes_past_checkpoint } = recovered;
        _ = fs::remove_file(path.join(UNFINISHED));
        let writer = Writer::open(path, &reader)?;
        // Remove what an interrupted compaction or upgrade has left.
        Name::remove_all_but(path, &Vec::from_iter(reader.segments.iter().map(|it| it.name)))?;
        files::remove_drafts(path)?;
        legacy::remove_remains(path)?;

        let (watermark, stamp) =
            (Watermark::open(path, reader.end)?, Stamp::renew(path, reader.end)?);
        let journal = DiskJournal::new(reader, state.arrival);
        let mut replica =
            Replica::restore(journal, state.logs.authors(), state.proofs.into_values());
        replica.set_salt(rand::random());
        let mut store = Self {
            path: path.into(),
            manifest,
            replica,
            writer,
            watermark,
            stamp,
            keyed_appends: state.keyed_appends,
            staged_appends: Vec::new(),
            erasures: state.erasures,
            has_failed: false,
            is_drop_unsaved: false,
            bytes_past_checkpoint,
            upkeep: None,
        };
        store.start_upkeep(new_checkpoint);
        store.recount_erased();
        while store.try_wiping() {}
        Ok(store)
    }

    /// Has segments sealed once they hold this much, from now on and after later starts.
    pub fn set_segment_bytes(&mut self, bytes: u64) -> Result<(), StoreError> {
        self.manifest.segment_bytes = bytes;
        Ok(self.manifest.write(&self.path)?)
    }

    /// The replica, with all changes since the last commit.
    pub fn replica(&self) -> &Replica<DiskJournal> {
        &self.replica
    }

    /// The replica. Nobody may be shown a change before [`commit`](Self::commit) has returned.
    pub fn replica_mut(&mut self) -> &mut Replica<DiskJournal> {
        &mut self.replica
    }

    /// The journal as of the last commit.
    pub fn reader(&self) -> Reader {
        self.replica.journal().committed.snapshot()
    }

    /// The size of the messages that wait for a commit.
    pub fn staged_bytes(&self) -> usize {
        self.replica.journal().staged.bytes
    }

    /// How many compactions have dropped anything.
    pub fn compactions(&self) -> u64 {
        self.replica.journal().committed.dropped.compactions
    }

    /// Tells this store from any copy of it, and stays the same when it is renamed. Compare two with
    /// [`is_same_identity`](crate::is_same_identity).
    pub fn fingerprint(&self) -> Result<String, StoreError> {
        identity::marker(&self.path)?;
        Self::fingerprint_of(&self.path)
    }

    /// The same, without opening or changing the store. Opening it may still find that it was restored.
    pub fn fingerprint_of(path: &Path) -> Result<String, StoreError> {
        // A tool that restores only what differs skips the marker, but replaces the watermark.
        let watermark = Watermark::path(path).metadata()?.ino();
        Ok(identity::marker_with(path, &format!("-{watermark}"))?)
    }

    /// The size of the store's files.
    pub fn disk_bytes(&self) -> Result<u64, StoreError> {
        Ok(files::size_of(&self.path)?)
    }

    /// The append that was made under the hash of an idempotency key.
    pub fn keyed_append(&self, key: &Digest) -> Option<KeyedAppend> {
        let staged = self.staged_appends.iter().find(|append| append.key == *key);
        staged.or_else(|| self.keyed_appends.get(key)).copied()
    }

    /// Remembers an append by its key, atomically with the next commit.
    pub fn add_keyed_append(&mut self, append: KeyedAppend) {
        self.staged_appends.push(append);
    }

    /// Makes every change since the last commit durable, and returns what changed.
    ///
    /// On an error the changes are undone. They may still reappear if the process then dies.
    pub fn commit(&mut self) -> Result<Vec<Update>, StoreError> {
        let is_idle = self.upkeep.as_ref().is_none_or(JoinHandle::is_finished);
        if is_idle && self.replica.journal().committed.ids.has_gap() {
            self.start_upkeep(None);
        }
        let updates: Vec<_> = self.replica.updates().collect();
        if updates.is_empty() && self.staged_bytes() == 0 {
            return Ok(updates);
        }
        let accused = updates.iter().filter(|update| update.new_offline_proof);
        let proofs =
            accused.map(|update| Fact::from(&self.replica.offline_proofs()[&update.author]));
        let appends = self.staged_appends.iter().copied().map(Fact::KeyedAppend);
        let facts: Vec<_> = proofs.chain(appends).collect();
        // A commit that changes no log only erases, and may use the reserve of a full disk.
        let room =
            if updates.is_empty() { Ok(()) } else { self.require_room(self.staged_bytes() as u64) };
        let erasure = self.replica.journal().staged.erasure.clone();
        room.and_then(|()| self.write(&facts)).inspect_err(|_| self.roll_back())?;
        self.note_committed(erasure);

        self.replica.settle();
        self.staged_appends.drain(..).for_each(|append| self.keyed_appends.insert(append));
        let end = self.replica.journal().committed.end;
        self.watermark.set(end);
        self.stamp.advance(end);
        if self.writer.length() >= self.manifest.segment_bytes {
            match self.seal() {
                Ok(()) => self.checkpoint_if_due(),
                Err(error) => tracing::warn!(%error, "a new segment could not be started"),
            }
        }
        Ok(updates)
    }

    /// Undoes every change since the last commit.
    pub fn roll_back(&mut self) {
        self.replica.roll_back();
        self.replica.journal_mut().staged = Default::default();
        self.staged_appends.clear();
    }

    /// Checks that a commit of this size can be written.
    pub fn resume(&mut self, bytes: u64) -> Result<(), StoreError> {
        self.require_room(bytes)?;
        self.writer.mend(&mut self.replica.journal_mut().committed)?;
        self.save_drop()?;
        if self.has_failed {
            files::try_writing(&self.path, (SPARE_BYTES + 2 * bytes) as usize)?;
            self.has_failed = false;
        }
        Ok(())
    }

    /// Waits until the checkpoint and the index by id are written. Dropping the store does so too.
    pub fn finish_upkeep(&mut self) {
        if let Some(upkeep) = self.upkeep.take() {
            _ = upkeep.join();
        }
    }

    /// Commits the staged entries with these facts.
    pub(crate) fn write(&mut self, facts: &[Fact]) -> Result<(), StoreError> {
        let written =
            self.save_drop().and_then(|()| self.writer.commit(self.replica.journal_mut(), facts));
        self.has_failed |= written.is_err();
        Ok(written?)
    }

    /// Seals the active segment. Call it with no change pending.
    pub(crate) fn seal(&mut self) -> io::Result<()> {
        let (reader, length) = (&mut self.replica.journal_mut().committed, self.writer.length());
        self.writer.seal(reader, reader.end)?;
        self.bytes_past_checkpoint += length - self.writer.length();
        Ok(())
    }

    pub(crate) fn save_drop(&mut self) -> io::Result<()> {
        if self.is_drop_unsaved {
            self.replica.journal().committed.dropped.write(&self.path)?;
            self.is_drop_unsaved = false;
        }
        Ok(())
    }

    /// Has the state written as a checkpoint. Call it just after [`seal`](Self::seal).
    pub(crate) fn checkpoint(&mut self) {
        let journal = self.replica.journal();
        let proofs = self.replica.offline_proofs().values().map(Fact::from);
        let facts = proofs.chain(self.keyed_appends.iter().map(Fact::KeyedAppend));
        let facts = facts.chain(self.erasures.facts()).collect();
        let authors = self.replica.authors().collect();
        self.start_upkeep(Some(Checkpoint::new(
            &journal.committed,
            journal.arrival,
            authors,
            facts,
        )));
        self.bytes_past_checkpoint = 0;
    }

    fn checkpoint_if_due(&mut self) {
        let size = LOG_BYTES * self.replica.frontier().logs().len() as u64
            + PROOF_BYTES * self.replica.offline_proofs().len() as u64
            + self.erasures.checkpoint_bytes();
        match self.bytes_past_checkpoint >= CHECKPOINT_SPACING * size {
            true => self.checkpoint(),
            false => self.start_upkeep(None),
        }
    }

    /// Brings the derived files up to date on another thread, after the last such thread has ended.
    fn start_upkeep(&mut self, checkpoint: Option<Checkpoint>) {
        let (path, Reader { ids, segments, .. }) = (self.path.clone(), self.reader());
        // A segment that compaction replaces stays on disk for as long as it is held.
        let segments = if ids.has_gap() { segments } else { Arc::default() };
        let (hand_over, earlier) = std::sync::mpsc::channel::<Option<JoinHandle<()>>>();
        let work = move || {
            parallel::give_way();
            _ = earlier.recv().ok().flatten().map(JoinHandle::join);
            let saved = checkpoint.map_or(Ok(()), |checkpoint| checkpoint.write(&path));
            let filled = ids.fill(&segments).map_err(StoreError::from);
            if let Err(error) = filled.and_then(|()| ids.settle()).and(saved) {
                tracing::debug!(%error, "the next start will read more of the store");
            }
        };
        // Without a thread the work is left for the next time, and nothing is lost.
        if let Ok(thread) = thread::Builder::new().name("upkeep".into()).spawn(work) {
            _ = hand_over.send(self.upkeep.replace(thread));
        }
    }

    fn require_room(&self, bytes: u64) -> Result<(), StoreError> {
        // A record is at most about twice its message.
        let needed = DISK_RESERVE_BYTES.saturating_add(bytes.saturating_mul(2));
        if files::free_space(&self.path)? < needed { Err(StoreError::DiskFull) } else { Ok(()) }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.finish_upkeep();
    }
}

/// Makes an empty store. Until the manifest is written it does not count as one.
fn create(path: &Path, network: &Network) -> Result<(), StoreError> {
    files::create_directory(path)?;
    files::replace(&path.join(UNFINISHED), b"")?;
    // The old marker must not vouch for a new store.
    identity::renew_marker(path)?;
    Watermark::open(path, 1)?;
    Stamp::renew(path, 1)?;
    writer::start_journal(path)?;
    Ok(Manifest::new(network.name(), rand::random()).write(path)?)
}
