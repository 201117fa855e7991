//! One volume of format 1, and the records in it.
//!
//! A key is a letter for the series, a number, and which of how many pieces the value is.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use bftlog_core::{
    AuthorNumber, Damage, Entry, EntryKind, Holding, Log, MessageId, Position, codec,
};
use bytes::{Buf, Bytes};
use serde::Deserialize;

use crate::{
    KeyedAppend, StoreError,
    database::Database,
    error::{name_of, unreadable},
    files,
};

/// Blocks of bodies and of entries, each under the last position in it, and records of the state.
const BODIES: u8 = b'b';
const ENTRIES: u8 = b'e';
const STATE: u8 = b's';
const SUMMARY_KEY: &[u8] = b"m";

const KINDS: [EntryKind; 4] =
    [EntryKind::Trunk, EntryKind::Branch, EntryKind::Evidence, EntryKind::Fork];

/// What a volume says of itself, as of its last commit.
#[derive(Debug, Deserialize)]
pub(super) struct Summary {
    /// The position after its last entry.
    pub(super) end: u64,
    _bytes: u64,
    _branches: bool,
    /// The numbers of the state records that are in force.
    state: (u64, u64),
}

/// One piece of state. A later one about the same thing replaces an earlier one.
#[derive(Debug, Deserialize)]
pub(super) enum StateChange {
    Author(Log, Holding),
    OfflineProof([Vec<u8>; 2]),
    KeyedAppend(KeyedAppend),
    /// A log has grown: the position of its newest message, and the number and size of all.
    Growth(AuthorNumber, (Position, u64, u64)),
}

/// An entry, with positions as distances back, of which 0 is none.
#[derive(Deserialize)]
struct StoredEntry {
    before_last: u64,
    kind: u8,
    author: Position,
    seq: u64,
    id: [u8; 32],
    prev: u64,
    _jump: u64,
    direct: Vec<u64>,
    _latest: Vec<(u64, u64)>,
}

/// The last position in a block, and its items.
type Block<T> = (u64, Vec<T>);

/// An entry that is not yet linked to its past, and the positions of its dependencies.
pub(super) type BareEntry = (Entry, Vec<Position>);

/// A copy of a volume, which is deleted when this is dropped.
pub(super) struct Volume {
    database: Option<Database>,
    copy: PathBuf,
}

impl Volume {
    /// Opens a copy of a volume.
    pub(super) fn open(original: &Path, copy: PathBuf) -> Result<Self, StoreError> {
        let path = original.join("db");
        let file = File::open(&path).map_err(|error| unreadable(&path, &error))?;
        // After a kill, the last commit may be in the system's cache alone.
        _ = file.sync_data();
        let mut names = snapshots_of(original)?;
        names.push("db".into());
        Self::open_with(copy, |copy| {
            names
                .iter()
                .try_for_each(|name| fs::copy(original.join(name), copy.join(name)).map(drop))
        })
    }

    /// Opens the files that `fill` puts into a new directory.
    pub(super) fn open_with(
        copy: PathBuf,
        fill: impl FnOnce(&Path) -> std::io::Result<()>,
    ) -> Result<Self, StoreError> {
        let mut volume = Self { database: None, copy };
        files::remove_directory(&volume.copy)?;
        files::create_directory(&volume.copy)?;
        fill(&volume.copy)?;
        // The copies have the permissions of the originals, which may be those of a read-only backup.
        files::make_writable(&volume.copy)?;
        volume.database = Some(Database::open(&volume.copy)?);
        Ok(volume)
    }

    pub(super) fn summary(&self) -> Result<Summary, StoreError> {
        let bytes = self.with(|db| Ok(db.get(SUMMARY_KEY)?))?;
        let bytes = bytes.ok_or_else(|| Damage::new("it holds no commit"))?;
        Ok(codec::decode(&bytes).map_err(Damage::new)?)
    }

    /// The first block of bodies that ends at or after a position.
    pub(super) fn bodies(&self, from: u64) -> Result<Option<Block<(Position, Bytes)>>, StoreError> {
        let Some((last, mut block)) = self.record(BODIES, from)? else { return Ok(None) };
        let mut bodies = Vec::new();
        while !block.is_empty() {
            let position = block.try_get_u64_le().ok().and_then(Position::new);
            let length = block.try_get_u32_le().ok().filter(|it| *it as usize <= block.len());
            let (position, length) = position.zip(length).ok_or_else(|| bad_block(last))?;
            bodies.push((position, block.split_to(length as usize)));
        }
        Ok(Some((last, bodies)))
    }

    /// The same for entries.
    pub(super) fn entries(&self, from: u64) -> Result<Option<Block<BareEntry>>, StoreError> {
        let Some((last, block)) = self.record(ENTRIES, from)? else { return Ok(None) };
        let stored: Option<Vec<StoredEntry>> = codec::decode_compact(&block).ok();
        let entries = stored.and_then(|all| all.into_iter().map(|it| it.restore(last)).collect());
        Ok(Some((last, entries.ok_or_else(|| bad_block(last))?)))
    }

    /// The changes that add up to the state. Only the newest volume's are in force.
    pub(super) fn state(&self, summary: &Summary) -> Result<Vec<StateChange>, StoreError> {
        let (mut changes, lost) = (Vec::new(), || Damage::new("a part of the frontier is lost"));
        for number in summary.state.0..summary.state.1 {
            let (_, bytes) =
                self.record(STATE, number)?.filter(|it| it.0 == number).ok_or_else(lost)?;
            changes.extend(codec::decode::<Vec<StateChange>>(&bytes).map_err(|_| lost())?);
        }
        Ok(changes)
    }

    /// The first record of a series whose number is at least `from`.
    fn record(&self, series: u8, from: u64) -> Result<Option<(u64, Bytes)>, StoreError> {
        let key = |number: u64, piece: u16, pieces: u16| {
            [&[series][..], &number.to_be_bytes(), &piece.to_be_bytes(), &pieces.to_be_bytes()]
                .concat()
        };
        let torn = || Damage::new(format_args!("a record near position {from} lacks a piece"));
        self.with(|db| {
            // A commit that was cut short may have left keys with empty values.
            let values = db.range(key(from, 0, 0)..vec![series + 1]);
            let mut values =
                values.filter(|it| !it.as_ref().is_ok_and(|it| it.1.is_empty())).peekable();
            let Some((first, _)) = values.peek().cloned().transpose()? else { return Ok(None) };
            let number = first.get(1..).and_then(<[u8]>::first_chunk).ok_or_else(torn)?;
            let pieces = first.last_chunk().ok_or_else(torn)?;
            let (number, pieces) = (u64::from_be_bytes(*number), u16::from_be_bytes(*pieces));
            let mut whole = Vec::new();
            for piece in 0..pieces {
                let next =
                    values.next().transpose()?.filter(|it| it.0 == key(number, piece, pieces));
                whole.extend_from_slice(&next.ok_or_else(torn)?.1);
            }
            Ok(Some((number, whole.into())))
        })
    }

    fn with<T>(
        &self,
        work: impl FnOnce(&sled::Db) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.database.as_ref().expect("it has been opened").with(work)
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        self.database = None;
        _ = files::remove_directory(&self.copy);
    }
}

impl StoredEntry {
    fn restore(self, last: u64) -> Option<BareEntry> {
        let position = Position::new(last.checked_sub(self.before_last)?)?;
        let back = |distance: u64| {
            Position::new(position.get().checked_sub(distance)?).filter(|_| distance > 0)
        };
        let (kind, id) = (*KINDS.get(usize::from(self.kind))?, MessageId::from_bytes(self.id));
        let entry = Entry::bare(position, kind, self.author, self.seq, id, back(self.prev));
        Some((entry, self.direct.into_iter().map(back).collect::<Option<_>>()?))
    }
}

/// The files in which sled noted where each page was when it last opened a volume.
pub(super) fn snapshots_of(volume: &Path) -> std::io::Result<Vec<String>> {
    let is_snapshot = |name: &String| name.starts_with("snap.") && !name.ends_with(".generating");
    Ok(files::names_in(volume)?.into_iter().filter(is_snapshot).collect())
}

/// Names the volume in which damage was found.
pub(super) fn within(volume: &Path) -> impl Fn(StoreError) -> StoreError {
    move |error| match error {
        StoreError::Damaged(damage) => {
            damage.within(format_args!("volume {}", name_of(volume))).into()
        }
        other => other,
    }
}

fn bad_block(last: u64) -> Damage {
    Damage::new(format_args!("the block that ends at position {last} cannot be read"))
}
