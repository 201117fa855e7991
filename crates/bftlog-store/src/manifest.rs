//! The two plain files of a store: the manifest, and the watermark.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt},
    path::Path,
};

use bftlog_core::{Damage, codec};
use serde::{Deserialize, Serialize};

use crate::{StoreError, files};

const FORMAT: u64 = 1;
const MANIFEST: &str = "manifest.json";
const WATERMARK: &str = "watermark";
/// A file system may read its clock twice for one write.
const CLOCK_SLACK_SECONDS: f64 = 0.1;

/// Which volumes make up the store. Replacing it switches from one set to another atomically.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) network: String,
    /// Tells this store's positions from those of any other, a repaired one included.
    pub(crate) epoch: u32,
    /// Counts the volumes ever made, so that a name is never used twice.
    pub(crate) generation: u64,
    /// Oldest first. The last is the one that is written.
    pub(crate) volumes: Vec<Listing>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub(crate) generation: u64,
    /// The lowest position that it may hold.
    pub(crate) first: u64,
    /// The position after its last commit. The newest volume may have gone past it.
    pub(crate) end: u64,
    /// Whether it indexes any branch. The newest volume may have begun to.
    pub(crate) branches: bool,
}

impl Listing {
    /// Names sort in the order of the journal, which is all that a repair needs of the manifest.
    pub(crate) fn name(&self) -> String {
        format!("{:012}-{}", self.first, self.generation)
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u64,
    #[serde(flatten)]
    manifest: Manifest,
    checksum: String,
}

impl Manifest {
    pub(crate) fn new(network: &str) -> Self {
        Self { network: network.into(), epoch: rand::random(), generation: 0, volumes: Vec::new() }
    }

    pub(crate) fn exists(store: &Path) -> bool {
        store.join(MANIFEST).exists()
    }

    pub(crate) fn read(store: &Path) -> Result<Self, StoreError> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let damaged =
            |cause: &dyn ToString| Damage::new(format!("{MANIFEST}: {}", cause.to_string()));
        let bytes = fs::read(store.join(MANIFEST)).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => damaged(&"it is missing").into(),
            _ => StoreError::from(error),
        })?;
        let Version { format } = serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        let stored = serde_json::from_slice::<Stored>(&bytes).map_err(|error| damaged(&error));
        let sound = stored.and_then(|it| match it.checksum == it.manifest.checksum() {
            true => Ok(it.manifest),
            false => Err(damaged(&"its checksum is wrong")),
        });
        match sound {
            Ok(_) if format != FORMAT => Err(damaged(&format_args!(
                "it names format version {format}, but has the checksum of version {FORMAT}"
            ))
            .into()),
            Err(_) if format > FORMAT => {
                Err(StoreError::NewerFormat { found: format, known: FORMAT })
            }
            other => Ok(other?),
        }
    }

    pub(crate) fn write(&self, store: &Path) -> io::Result<()> {
        let stored = Stored { format: FORMAT, manifest: self.clone(), checksum: self.checksum() };
        files::replace(&store.join(MANIFEST), &serde_json::to_vec_pretty(&stored)?)
    }

    /// The listing for a new volume that starts at `first`.
    pub(crate) fn next_listing(&mut self, first: u64) -> Listing {
        self.generation += 1;
        Listing { generation: self.generation, first, end: first, branches: false }
    }

    /// It covers the format, which tells a later version from a damaged digit.
    fn checksum(&self) -> String {
        blake3::hash(&codec::encode(&(FORMAT, self))).to_hex()[..16].into()
    }
}

/// The names of the volumes on disk, listed or not, in the order of the journal.
pub(crate) fn volumes_on_disk(store: &Path) -> io::Result<Vec<String>> {
    let is_number = |text: &str| text.parse::<u64>().is_ok();
    let mut names = Vec::new();
    for entry in fs::read_dir(store)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if name.split_once('-').is_some_and(|(first, rest)| is_number(first) && is_number(rest)) {
            names.push(name);
        }
    }
    names.sort_unstable();
    Ok(names)
}

/// A position that the store is known to have reached.
///
/// sled takes a damaged log for a torn one, and silently opens at an earlier commit. This file
/// tells the two apart. It is written after each commit and not synced: a stale value is still
/// true.
#[derive(Debug)]
pub(crate) struct Watermark(File);

impl Watermark {
    pub(crate) fn open(store: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(true).truncate(false).mode(0o600);
        options.open(store.join(WATERMARK)).map(Self)
    }

    /// Whether it is as the store last wrote it. A tool that restores a file in place sets its time
    /// of modification back, and cannot do so for its time of change.
    pub(crate) fn is_untouched(&self) -> io::Result<bool> {
        let metadata = self.0.metadata()?;
        let seconds = (metadata.ctime() - metadata.mtime()) as f64
            + (metadata.ctime_nsec() - metadata.mtime_nsec()) as f64 / 1e9;
        Ok(self.get() > 0 && seconds < CLOCK_SLACK_SECONDS)
    }

    pub(crate) fn sync(&self) -> io::Result<()> {
        self.0.sync_all()
    }

    pub(crate) fn identity(store: &Path) -> io::Result<u64> {
        Ok(store.join(WATERMARK).metadata()?.ino())
    }

    /// 0 where the file is empty or torn.
    pub(crate) fn get(&self) -> u64 {
        let mut bytes = [0; 16];
        let pair =
            self.0.read_exact_at(&mut bytes, 0).ok().and_then(|()| codec::decode(&bytes).ok());
        pair.filter(|(end, inverse): &(u64, u64)| *end == !inverse).map_or(0, |(end, _)| end)
    }

    pub(crate) fn set(&self, end: u64) {
        if let Err(error) = self.0.write_all_at(&codec::encode(&(end, !end)), 0) {
            tracing::debug!(%error, "the watermark was not raised");
        }
    }
}
