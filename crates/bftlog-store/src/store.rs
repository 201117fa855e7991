//! Opening a store, and committing to it.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    thread::{self, JoinHandle},
};

use bftlog_core::{
    Damage, Digest, Holding, Log, Network, Replica, Update, Verifier,
    limits::{DISK_RESERVE_BYTES, VOLUME_BYTES},
};

use crate::{
    DiskJournal, Reader, Receipt, StoreError, files,
    manifest::{self, Listing, Manifest, Watermark},
    state::{Fact, Receipts, StateRecords},
    volume::{Batch, Summary, Volume},
};

/// sled may write a new value this many times over before its page comes to rest.
const WRITE_AMPLIFICATION: u64 = 5;

/// What sled may write to open a volume: the rest of a segment, and a snapshot.
const REOPENING_BYTES: usize = 3 << 19;

/// Tells a store whose creation was cut short from one that has lost its manifest.
const UNFINISHED: &str = "unfinished";

/// A replica on disk. It has one writer: the caller keeps other processes away.
#[derive(Debug)]
pub struct Store {
    pub(crate) path: PathBuf,
    pub(crate) manifest: Manifest,
    pub(crate) replica: Replica<DiskJournal>,
    /// Of the volume being written.
    pub(crate) summary: Summary,
    pub(crate) records: StateRecords,
    /// A write has failed, so sled must be reopened, and it is unknown how much of the write holds.
    pub(crate) needs_reopening: bool,
    /// A write has failed though the file system had reported room, so its word is not enough.
    has_failed: bool,
    receipts: Receipts,
    staged_receipts: Vec<Receipt>,
    watermark: Watermark,
    volume_bytes: u64,
    sealing: Option<JoinHandle<()>>,
}

impl Store {
    /// Whether there is a store at this path, sound or not.
    pub fn exists(path: &Path) -> bool {
        let has_volumes = manifest::volumes_on_disk(path).is_ok_and(|names| !names.is_empty());
        Manifest::exists(path) || (has_volumes && !path.join(UNFINISHED).exists())
    }

    /// The network of the store at this path.
    pub fn network_of(path: &Path) -> Result<Network, StoreError> {
        Ok(Network::new(&Manifest::read(path)?.network))
    }

    /// Opens the store at this path, or creates it.
    pub fn open(path: &Path, network: &Network) -> Result<Self, StoreError> {
        if !Self::exists(path) {
            create(path, network)?;
        }
        let manifest = Manifest::read(path)?;
        if manifest.network != network.name() {
            let (found, wanted) = (manifest.network, network.name().into());
            return Err(StoreError::OtherNetwork { found, wanted });
        }
        let watermark = Watermark::open(path)?;
        let is_touched = !watermark.is_untouched()?;
        if is_touched {
            // Nothing now shows whether commits are lost, and the next write erases the trace.
            files::renew_marker(path)?;
        }
        let mut volumes = Vec::new();
        for (index, listing) in manifest.volumes.iter().enumerate() {
            let is_newest = index + 1 == manifest.volumes.len();
            let known_end = listing.end.max(if is_newest { watermark.get() } else { 0 });
            volumes.push((
                listing.clone(),
                Arc::new(Volume::new(path.join(listing.name()), known_end)),
            ));
        }
        let store = Self::load(path, manifest, volumes, watermark)?;
        if is_touched {
            store.watermark.sync()?;
        }
        Ok(store)
    }

    fn load(
        path: &Path,
        manifest: Manifest,
        mut volumes: Vec<(Listing, Arc<Volume>)>,
        watermark: Watermark,
    ) -> Result<Self, StoreError> {
        let (listing, newest) =
            volumes.last_mut().ok_or_else(|| Damage::new("it has no volume"))?;
        let summary = newest.summary()?;
        listing.branches = summary.branches;
        let verifier = Verifier::new(Network::new(&manifest.network));
        let newest = Arc::clone(newest);
        let journal = DiskJournal::new(Reader::new(volumes, summary.end, manifest.epoch));
        let state = StateRecords::load(&newest, &summary, &journal, &verifier)?;

        _ = fs::remove_file(path.join(UNFINISHED));
        // The manifest may have been renamed into place just before a kill, and not be durable yet.
        files::sync_parent(&path.join(UNFINISHED))?;
        // Volumes that the manifest does not list are left from a switch that was cut short.
        for name in manifest::volumes_on_disk(path)? {
            if !manifest.volumes.iter().any(|listing| listing.name() == name) {
                fs::remove_dir_all(path.join(name))?;
            }
        }
        watermark.set(summary.end);
        Ok(Self {
            path: path.into(),
            manifest,
            replica: Replica::restore(journal, state.authors.into_values(), state.offline_proofs),
            summary,
            records: state.records,
            needs_reopening: false,
            has_failed: false,
            receipts: state.receipts,
            staged_receipts: Vec::new(),
            watermark,
            volume_bytes: VOLUME_BYTES,
            sealing: None,
        })
    }

    /// Starts a new volume once the current one holds this much, in place of the default.
    pub fn set_volume_bytes(&mut self, bytes: u64) {
        self.volume_bytes = bytes;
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
        self.replica.journal().committed.clone()
    }

    /// The same, but with nothing from memory, so that what it reads is what is on disk.
    pub fn reader_from_disk(&self) -> Reader {
        let cached = self.reader();
        // sled cannot open a volume again without writing.
        if !self.needs_reopening && !self.has_failed && self.require_room(0).is_ok() {
            cached.volumes.iter().for_each(|(_, volume)| volume.close());
        }
        Reader::new(cached.volumes.to_vec(), cached.end, cached.epoch())
    }

    /// The size of the messages that wait for a commit.
    pub fn staged_bytes(&self) -> usize {
        self.replica.journal().staged.bytes
    }

    /// Tells this store from any copy of it, and stays the same when it is renamed.
    pub fn fingerprint(&self) -> Result<String, StoreError> {
        files::marker(&self.path)?;
        Self::fingerprint_of(&self.path)
    }

    /// The same, without opening or changing the store. Opening it may still find that it was restored.
    pub fn fingerprint_of(path: &Path) -> Result<String, StoreError> {
        // A tool that restores only what differs skips the marker, but replaces the watermark.
        Ok(format!("{}-{}", files::existing_marker(path)?, Watermark::identity(path)?))
    }

    /// The size of the store's files.
    pub fn disk_bytes(&self) -> Result<u64, StoreError> {
        Ok(files::size_of_directory(&self.path)?)
    }

    /// The receipt under the hash of an idempotency key.
    pub fn receipt(&self, key: &Digest) -> Option<Receipt> {
        let staged = self.staged_receipts.iter().find(|receipt| receipt.key == *key);
        staged.or_else(|| self.receipts.get(key)).copied()
    }

    /// Keeps a receipt, atomically with the next commit.
    pub fn add_receipt(&mut self, receipt: Receipt) {
        self.staged_receipts.push(receipt);
    }

    /// Makes every change since the last commit durable, and returns what changed.
    ///
    /// On an error the changes are undone. They may still reappear after
    /// [`resume`](Self::resume), as after a crash, and until then every commit fails.
    pub fn commit(&mut self) -> Result<Vec<Update>, StoreError> {
        let updates: Vec<_> = self.replica.updates().collect();
        if updates.is_empty() {
            return Ok(updates);
        }
        if let Err(error) = self.write(&updates) {
            self.roll_back();
            return Err(error);
        }
        self.watermark.set(self.summary.end);
        self.replica.settle();
        self.replica.journal_mut().mark_committed();
        self.staged_receipts.drain(..).for_each(|receipt| self.receipts.insert(receipt));
        if self.summary.bytes >= self.volume_bytes
            && let Err(error) = self.start_volume()
        {
            tracing::warn!(%error, "a new volume could not be started");
        }
        self.replica.journal().committed.close_idle_volumes();
        Ok(updates)
    }

    /// Undoes every change since the last commit.
    pub fn roll_back(&mut self) {
        self.replica.roll_back();
        self.replica.journal_mut().staged = Default::default();
        self.staged_receipts.clear();
    }

    /// Checks that a commit of this size can be written, and reopens sled if a write has failed.
    /// Call it with no change pending.
    pub fn resume(&mut self, bytes: u64) -> Result<(), StoreError> {
        self.reopen()?;
        self.require_room(bytes)?;
        if self.has_failed {
            files::try_writing(&self.path, 2 * (REOPENING_BYTES + bytes as usize))?;
            self.has_failed = false;
        }
        Ok(())
    }

    /// Reopens sled if a write has failed. Until then reads may fail too. It takes far less room
    /// than [`resume`](Self::resume) asks for. Call it with no change pending.
    pub fn reopen(&mut self) -> Result<(), StoreError> {
        if self.needs_reopening {
            // A volume that cannot be opened again is better left open.
            files::try_writing(&self.path, REOPENING_BYTES)?;
            let manifest = Manifest::read(&self.path)?;
            let old = self.reader().volumes;
            old.last().iter().for_each(|(_, newest)| newest.close());
            let volume = |listing: &Listing| match old
                .iter()
                .find(|it| it.0.generation == listing.generation)
            {
                Some((_, volume)) => Arc::clone(volume),
                None => Arc::new(Volume::new(self.path.join(listing.name()), listing.end)),
            };
            let volumes = manifest.volumes.iter().map(|it| (it.clone(), volume(it))).collect();
            let reopened = Self::load(&self.path, manifest, volumes, Watermark::open(&self.path)?)?;
            *self =
                Self { volume_bytes: self.volume_bytes, sealing: self.sealing.take(), ..reopened };
            self.has_failed = true;
        }
        Ok(())
    }

    /// Closes the store so that the next start is as quick as it can be. Dropping it is safe too.
    pub fn close(mut self) -> Result<(), StoreError> {
        self.finish_sealing();
        self.newest_volume().seal()
    }

    pub(crate) fn require_room(&self, bytes: u64) -> Result<(), StoreError> {
        let needed = DISK_RESERVE_BYTES + WRITE_AMPLIFICATION * bytes;
        if files::free_space(&self.path)? < needed { Err(StoreError::DiskFull) } else { Ok(()) }
    }

    fn write(&mut self, updates: &[Update]) -> Result<(), StoreError> {
        if self.needs_reopening {
            return Err(std::io::Error::other("an earlier write has failed").into());
        }
        self.require_room(self.staged_bytes() as u64)?;
        self.needs_reopening = true;

        let (replica, summary) = (&self.replica, &mut self.summary);
        let mut batch = replica.journal().staged.to_batch(summary);
        let facts = replica.frontier().logs().len() + replica.offline_proofs().len();
        if self.records.outweigh(facts + self.receipts.iter().len()) {
            self.records.clear(&mut batch, summary);
            let all = all_facts(replica.authors(), replica, &self.receipts);
            self.records.append(&mut batch, summary, all);
        }
        let fact = |it: &Update| Some(Fact::of_update(it.before, replica.state(&it.author)?));
        let accused = updates.iter().filter(|update| update.new_offline_proof);
        let changes = (updates.iter().filter_map(fact))
            .chain(accused.map(|update| Fact::from(&replica.offline_proofs()[&update.author])))
            .chain(self.staged_receipts.iter().copied().map(Fact::Receipt));
        self.records.append(&mut batch, summary, changes);
        self.newest_volume().commit(batch, &self.summary)?;

        self.needs_reopening = false;
        if self.summary.branches {
            let volumes = Arc::make_mut(&mut self.replica.journal_mut().committed.volumes);
            volumes.last_mut().expect("a store has a volume").0.branches = true;
        }
        Ok(())
    }

    /// Seals the volume being written, and goes on in a new one that starts with the whole state.
    fn start_volume(&mut self) -> Result<(), StoreError> {
        let mut volumes = Vec::clone(&self.reader().volumes);
        let (sealed, sealed_volume) = volumes.last_mut().expect("a store has a volume");
        sealed.end = self.summary.end;
        let sealed_volume = Arc::clone(sealed_volume);

        let listing = self.manifest.next_listing(self.summary.end);
        let volume = Volume::create(self.path.join(listing.name()))?;
        let mut summary = Summary { end: listing.end, ..Summary::default() };
        let records = self.write_state(&volume, &mut summary, self.replica.authors())?;
        volumes.push((listing, Arc::new(volume)));
        self.switch_to(&volumes, summary, records)?;
        self.replica.journal_mut().committed.volumes = Arc::new(volumes);

        self.finish_sealing();
        self.sealing = Some(thread::spawn(move || {
            if let Err(error) = sealed_volume.seal() {
                tracing::warn!(%error, "a full volume could not be sealed");
            }
        }));
        Ok(())
    }

    /// Writes the whole state, with these authors, into a new volume.
    pub(crate) fn write_state(
        &self,
        volume: &Volume,
        summary: &mut Summary,
        authors: impl Iterator<Item = (Log, Holding)>,
    ) -> Result<StateRecords, StoreError> {
        let (mut batch, mut records) = (Batch::default(), StateRecords::default());
        records.append(&mut batch, summary, all_facts(authors, &self.replica, &self.receipts));
        volume.commit(batch, summary)?;
        Ok(records)
    }

    /// Makes these the store's volumes. The summary and the records are those of the newest.
    pub(crate) fn switch_to(
        &mut self,
        volumes: &[(Listing, Arc<Volume>)],
        summary: Summary,
        records: StateRecords,
    ) -> Result<(), StoreError> {
        self.manifest.volumes = volumes.iter().map(|(listing, _)| listing.clone()).collect();
        self.needs_reopening = true;
        self.manifest.write(&self.path)?;
        (self.summary, self.records, self.needs_reopening) = (summary, records, false);
        Ok(())
    }

    pub(crate) fn finish_sealing(&mut self) {
        if let Some(sealing) = self.sealing.take() {
            _ = sealing.join();
        }
    }

    fn newest_volume(&self) -> Arc<Volume> {
        let volumes = &self.replica.journal().committed.volumes;
        Arc::clone(&volumes.last().expect("a store has a volume").1)
    }
}

fn all_facts(
    authors: impl Iterator<Item = (Log, Holding)>,
    replica: &Replica<DiskJournal>,
    receipts: &Receipts,
) -> impl Iterator<Item = Fact> {
    (authors.map(|(log, holding)| Fact::Author(log, holding)))
        .chain(replica.offline_proofs().values().map(Fact::from))
        .chain(receipts.iter().map(Fact::Receipt))
}

/// Makes an empty store. Until the manifest is written it does not count as one.
fn create(path: &Path, network: &Network) -> Result<(), StoreError> {
    files::create_directory(path)?;
    files::replace(&path.join(UNFINISHED), b"")?;
    // The old marker must not vouch for a new store.
    files::renew_marker(path)?;
    let watermark = Watermark::open(path)?;
    watermark.set(1);
    watermark.sync()?;
    let mut manifest = Manifest::new(network.name());
    let listing = manifest.next_listing(1);
    let volume = Volume::create(path.join(listing.name()))?;
    volume.commit(Batch::default(), &Summary { end: listing.end, ..Summary::default() })?;
    manifest.volumes.push(listing);
    Ok(manifest.write(path)?)
}
