//! The checkpoint: the state that follows from the segments before some segment, kept in sled.
//!
//! It only saves time. sled may fail to open after a power cut, or open at an earlier state without
//! a word. So each checkpoint is a new database with a hash of its contents, and one that does not
//! read back whole is thrown away.

use std::{fs, path::Path};

use bftlog_core::{Damage, Holding, Log, codec};
use serde::{Deserialize, Serialize};

use crate::{
    Reader, StoreError,
    database::{Database, PIECE_BYTES},
    facts::Fact,
    files,
    record::Arrival,
};

const DIRECTORY: &str = "checkpoint";
const DRAFT: &str = "checkpoint.draft";
/// It sorts after the keys of the pieces, which are their numbers.
const HASH_KEY: &[u8] = b"hash";

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    pub(crate) epoch: u32,
    /// How many compactions it takes account of.
    pub(crate) compactions: u64,
    /// The first position of the segment from which a start reads on.
    pub(crate) end: u64,
    pub(crate) arrival: Arrival,
    pub(crate) authors: Vec<(Log, Holding)>,
    pub(crate) facts: Vec<Fact>,
}

impl Checkpoint {
    /// A checkpoint at the start of a reader's active segment, which holds no entry yet.
    pub(crate) fn new(
        reader: &Reader,
        arrival: Arrival,
        authors: Vec<(Log, Holding)>,
        facts: Vec<Fact>,
    ) -> Self {
        let (epoch, compactions) = (reader.epoch(), reader.dropped.compactions);
        Self { epoch, compactions, end: reader.end, arrival, authors, facts }
    }

    pub(crate) fn read(store: &Path) -> Result<Self, StoreError> {
        let path = store.join(DIRECTORY);
        if !path.join("db").exists() {
            return Err(Damage::new("there is none").into());
        }
        Database::open(&path)?.with(|db| {
            let pieces = db.range(..HASH_KEY).values().collect::<Result<Vec<_>, _>>()?;
            let bytes = pieces.concat();
            if db.get(HASH_KEY)?.is_none_or(|hash| hash != blake3::hash(&bytes).as_bytes()) {
                return Err(Damage::new("it fails its checksum").into());
            }
            Ok(codec::decode_compact(&bytes).map_err(Damage::new)?)
        })
    }

    /// Replaces the store's checkpoint. A crash leaves the old one, the new one, or none.
    pub(crate) fn write(self, store: &Path) -> Result<(), StoreError> {
        let (draft, bytes) = (store.join(DRAFT), codec::encode_compact(&self));
        drop(self);
        files::remove_directory(&draft)?;
        let written =
            Database::open(&draft).and_then(|database| database.with(|db| fill(db, &bytes)));
        let placed = written.and_then(|()| {
            // On Linux, sled's flush is only a `sync_file_range`.
            files::sync_tree(&draft)?;
            Self::remove(store)?;
            fs::rename(&draft, store.join(DIRECTORY))?;
            Ok(files::sync_parent(&draft)?)
        });
        placed.inspect_err(|_| _ = files::remove_directory(&draft))
    }

    pub(crate) fn remove(store: &Path) -> std::io::Result<()> {
        files::remove_directory(&store.join(DIRECTORY))
    }
}

fn fill(db: &sled::Db, bytes: &[u8]) -> Result<(), StoreError> {
    let pieces = || (0u64..).map(u64::to_be_bytes).zip(bytes.chunks(PIECE_BYTES));
    // sled rewrites a page whenever it splits, so the keys go in first, while that is cheap.
    pieces().try_for_each(|(key, _)| db.insert(key, &[]).map(drop))?;
    pieces().try_for_each(|(key, piece)| db.insert(key, piece).map(drop))?;
    db.insert(HASH_KEY, blake3::hash(bytes).as_bytes())?;
    Ok(db.flush().map(drop)?)
}
