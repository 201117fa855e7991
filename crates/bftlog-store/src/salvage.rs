//! Saves what is sound of a damaged store, and changes nothing in it.
//!
//! One bad page can keep sled from a whole volume, so each is read twice: through sled, and by
//! searching its file for messages. The file may also hold a commit that never completed. An own
//! message from that one would conflict with the message that was signed in its place, so an own
//! message that only the search finds is kept only if one that is known to be real descends from it.

use std::{fs, io, os::unix::fs::FileExt, path::Path};

use bftlog_core::{Authentic, Author, Message, MessageId, Network, Position, Verifier};
use bytes::{Buf, Bytes};
use foldhash::HashSet;

use crate::{
    Store, StoreError,
    block::{Body, Item},
    check::{batch_bytes, verify_on_all_cores},
    files, manifest, tail,
    volume::{PIECE_BYTES, Volume},
};

/// More positions than a volume holds.
const MAX_UNREADABLE_RUN: u64 = 1 << 22;
/// Where sled is given a copy of each volume, inside the new store.
const WORKBENCH: &str = "salvaging";

/// The logs that were signed into the damaged store.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct OwnLogs {
    /// Their authors.
    pub authors: Vec<Author>,
    /// A message of theirs that is known to have been committed.
    pub committed: Option<MessageId>,
}

/// A message as it was found, perhaps damaged.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Find {
    position: Position,
    bytes: Bytes,
    /// Only the search has found it.
    is_doubtful: bool,
}

/// Copies into `into` every message of the store at `from` that can be read, is authentic and has
/// its parents. `seen` is shown each authentic message, whether or not it could be kept.
///
/// Returns how many messages were found, authentic or not.
pub fn salvage(
    from: &Path,
    into: &mut Store,
    verifier: &Verifier,
    own: &OwnLogs,
    mut seen: impl FnMut(&Authentic),
) -> Result<u64, StoreError> {
    let mut found = 0;
    // The manifest may be the damaged part, and a volume that it omits holds only real messages.
    for name in manifest::volumes_on_disk(from)? {
        let first = name.split('-').next().and_then(|first| first.parse().ok()).unwrap_or(1);
        let finds = find_all(&from.join(name), first, &into.path.join(WORKBENCH))?;
        let real = real_own_messages(&finds, verifier.network(), own);
        let mut messages = finds.into_iter().flat_map(|it| Message::decode(it.bytes)).peekable();
        while messages.peek().is_some() {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while let Some(message) = messages.next_if(|_| bytes < batch_bytes()) {
                bytes += message.as_bytes().len();
                batch.push(message);
            }
            found += batch.len() as u64;
            for message in verify_on_all_cores(verifier, batch).into_iter().flatten() {
                seen(&message);
                if !own.authors.contains(&message.header().author) || real.contains(&message.id()) {
                    into.replica_mut().admit(&message)?;
                }
            }
            into.commit()?;
        }
    }
    Ok(found)
}

/// The messages of a volume in the order of the journal, each once.
fn find_all(volume: &Path, first: u64, workbench: &Path) -> Result<Vec<Find>, StoreError> {
    let file = read_past_errors(&volume.join("db"))?;
    let mut finds = search(&file);
    // sled may be stopped by the snapshot, or get further with it.
    let snapshot = tail::snapshot_files(volume)?.into_iter().min_by_key(|it| it.as_os_str().len());
    let snapshot =
        snapshot.and_then(|path| Some((path.file_name()?.to_owned(), fs::read(path).ok()?)));
    for snapshot in snapshot.map(Some).into_iter().chain([None]) {
        files::create_directory(workbench)?;
        let copy = Volume::new(workbench.into(), 0);
        copy.discard();
        fs::write(workbench.join("db"), &file)?;
        snapshot
            .into_iter()
            .try_for_each(|(name, bytes)| fs::write(workbench.join(name), bytes))?;
        match copy.touch() {
            Ok(()) => finds.extend(committed(&copy, first)),
            Err(StoreError::Damaged(_)) => {}
            Err(error) => return Err(error),
        }
        finds.sort_unstable();
        finds
            .dedup_by(|later, kept| (later.position, &later.bytes) == (kept.position, &kept.bytes));
    }
    Ok(finds)
}

/// A file's contents, with zeros where the disk cannot read it. A missing file is empty.
fn read_past_errors(path: &Path) -> io::Result<Bytes> {
    const CHUNK_BYTES: usize = 16 << 10;
    let file = match fs::File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Bytes::new()),
        other => other?,
    };
    let mut bytes = vec![0; file.metadata()?.len() as usize];
    for (offset, chunk) in (0..).step_by(CHUNK_BYTES).zip(bytes.chunks_mut(CHUNK_BYTES)) {
        _ = file.read_exact_at(chunk, offset);
    }
    Ok(bytes.into())
}

/// Whatever looks like a [`Body`] that holds a message. One of several pieces is not found so.
fn search(file: &Bytes) -> Vec<Find> {
    let at = |offset: usize| {
        let mut rest = &file[offset..];
        let position = Position::new(rest.try_get_u64_le().ok()?)?;
        let length =
            rest.try_get_u32_le().ok().filter(|it| (1..=PIECE_BYTES).contains(&(*it as _)))?;
        let bytes = file.slice_ref(rest.get(..length as usize)?);
        Message::decode(bytes.clone()).is_ok().then_some(Find {
            position,
            bytes,
            is_doubtful: true,
        })
    };
    (0..file.len()).filter_map(at).collect()
}

/// What sled reads of a volume. Each failure may take it long, so the steps over a gap grow.
fn committed(volume: &Volume, first: u64) -> impl Iterator<Item = Find> {
    let mut next = first;
    let blocks = std::iter::from_fn(move || {
        let mut skipped = 0;
        while skipped < MAX_UNREADABLE_RUN {
            if let Ok(record) = volume.record(Body::SERIES, next + skipped) {
                let (last, bytes) = record.filter(|(last, _)| *last >= next)?;
                next = last + 1;
                return Some(Body::decode(last, bytes).unwrap_or_default());
            }
            skipped += 1 + skipped / 4;
        }
        None
    });
    blocks.flatten().map(|Body { position, bytes }| Find { position, bytes, is_doubtful: false })
}

/// The own messages that were certainly committed.
fn real_own_messages(finds: &[Find], network: &Network, own: &OwnLogs) -> HashSet<MessageId> {
    let mut real: HashSet<_> = own.committed.into_iter().collect();
    for find in finds.iter().rev() {
        let Ok(message) = Message::decode(find.bytes.clone()) else { continue };
        if own.authors.contains(&message.header().author) {
            let id = message.id(network);
            if !find.is_doubtful || real.contains(&id) {
                real.extend(message.header().prev.into_iter().chain([id]));
            }
        }
    }
    real
}
