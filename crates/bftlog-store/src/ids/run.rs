//! One sorted run of the index by id.
//!
//! Its file holds pages of keys, then the first prefix of each page, then the number of keys.

use std::{
    io::Write,
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
};

use bftlog_core::{Damage, codec};
use bytes::{Buf, BufMut};

use super::buckets::{BUCKETS, Buckets, Key};
use crate::{
    StoreError,
    descriptors::StoredFile,
    files::Draft,
    pages::{self, Layout},
};

const POSITION_BYTES: usize = 6;
const KEYS: Layout = Layout { item_bytes: size_of::<u32>() + POSITION_BYTES, items_per_page: 128 };
/// The number of keys, and its checksum.
const FOOTER_BYTES: u64 = 8 + 4;

#[derive(Debug)]
pub(super) struct Run {
    /// The stretch of the journal that it covers.
    pub(super) positions: Range<u64>,
    keys: Keys,
}

#[derive(Debug)]
enum Keys {
    Memory(Buckets),
    /// `fences` has the first prefix of each page.
    File {
        file: StoredFile,
        count: u64,
        fences: Vec<u32>,
    },
}

impl Run {
    /// The run of one segment, whose successor starts at `end`.
    pub(super) fn in_memory(keys: Buckets, end: u64) -> Self {
        Self { positions: keys.first..end, keys: Keys::Memory(keys) }
    }

    /// Writes keys that are in order to a new file, and returns its path.
    pub(super) fn write(
        directory: &Path,
        positions: &Range<u64>,
        keys: impl Iterator<Item = Result<Key, Damage>>,
    ) -> Result<PathBuf, StoreError> {
        // The last part keeps it apart from a run that it replaces, and that may still be read.
        let name = format!("{}-{}-{:08x}", positions.start, positions.end, rand::random::<u32>());
        let mut draft = Draft::create(directory.join(&name))?;
        let (mut keys, mut count, mut fences) = (keys.peekable(), 0u64, Vec::new());
        let (mut page, mut sealed) = (Vec::new(), Vec::new());
        while keys.peek().is_some() {
            for key in keys.by_ref().take(KEYS.items_per_page) {
                let (prefix, position) = key?;
                page.put_u32_le(prefix);
                page.put_uint_le(position, POSITION_BYTES);
                count += 1;
            }
            fences.extend_from_slice(&page[..size_of::<u32>()]);
            pages::seal(&page, &mut sealed);
            draft.write_all(&sealed)?;
            page.clear();
            sealed.clear();
        }
        pages::seal(&fences, &mut sealed);
        pages::seal(&codec::encode(&count), &mut sealed);
        draft.write_all(&sealed)?;
        draft.finish()?;
        Ok(directory.join(name))
    }

    /// The positions that the file of this name covers.
    pub(super) fn positions_in(name: &str) -> Option<Range<u64>> {
        let [start, end, tag] = name.split('-').collect::<Vec<_>>()[..] else { return None };
        u32::from_str_radix(tag, 16).ok()?;
        Some(start.parse().ok()?..end.parse().ok()?).filter(|it| !it.is_empty())
    }

    pub(super) fn open(file: StoredFile, positions: Range<u64>) -> Result<Self, Damage> {
        let damaged = || file.damage("its end is lost");
        let read = |range: Range<u64>| {
            let length = range.end.checked_sub(range.start).ok_or_else(damaged)?;
            pages::unseal(file.read(range.start, length as usize)?).ok_or_else(damaged)
        };
        let footer = file.length()?.checked_sub(FOOTER_BYTES).ok_or_else(damaged)?;
        let count = read(footer..footer + FOOTER_BYTES)?.get_u64_le().min(footer);
        let fences = read(KEYS.table_bytes(count)..footer)?;
        let fences: Vec<_> = fences.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
        if fences.len() as u64 != KEYS.pages(count) {
            return Err(damaged());
        }
        Ok(Self { positions, keys: Keys::File { file, count, fences } })
    }

    pub(super) fn count(&self) -> u64 {
        match &self.keys {
            Keys::Memory(keys) => keys.count(),
            Keys::File { count, .. } => *count,
        }
    }

    pub(super) fn file(&self) -> Option<&StoredFile> {
        match &self.keys {
            Keys::Memory(_) => None,
            Keys::File { file, .. } => Some(file),
        }
    }

    /// The positions under some prefixes.
    pub(super) fn find(&self, prefixes: &RangeInclusive<u32>) -> Result<Vec<u64>, Damage> {
        let (file, count, fences) = match &self.keys {
            Keys::Memory(keys) => return Ok(keys.find(prefixes)),
            Keys::File { file, count, fences } => (file, *count, fences),
        };
        let first = fences.partition_point(|fence| fence < prefixes.start()).saturating_sub(1);
        let mut positions = Vec::new();
        for page in first..fences.partition_point(|fence| fence <= prefixes.end()) {
            let items = KEYS.read(file, (0, count), page as u64)?;
            positions.extend(decode(&items).filter(|key| prefixes.contains(&key.0)).map(|it| it.1));
        }
        Ok(positions)
    }

    /// All keys, ascending.
    pub(super) fn keys(&self) -> impl Iterator<Item = Result<Key, Damage>> {
        let parts = self.file().map_or(BUCKETS, |_| KEYS.pages(self.count()) as usize);
        (0..parts).flat_map(|part| {
            let (keys, failure) =
                self.part(part).map_or_else(|it| (vec![], Some(it)), |it| (it, None));
            keys.into_iter().map(Ok).chain(failure.map(Err))
        })
    }

    /// The keys of one bucket in memory, or of one page of the file.
    fn part(&self, part: usize) -> Result<Vec<Key>, Damage> {
        Ok(match &self.keys {
            Keys::Memory(keys) => keys.sorted(part),
            Keys::File { file, count, .. } => {
                decode(&KEYS.read(file, (0, *count), part as u64)?).collect()
            }
        })
    }
}

fn decode(page: &[u8]) -> impl Iterator<Item = Key> {
    let key = |mut item: &[u8]| (item.get_u32_le(), item.get_uint_le(POSITION_BYTES));
    page.chunks_exact(KEYS.item_bytes).map(key)
}

/// The keys of a few runs, ascending. A failure comes as soon as it is met.
pub(super) fn merge(
    sources: impl Iterator<Item = impl Iterator<Item = Result<Key, Damage>>>,
) -> impl Iterator<Item = Result<Key, Damage>> {
    let mut sources: Vec<_> = sources.map(Iterator::peekable).collect();
    std::iter::from_fn(move || {
        let heads =
            sources.iter_mut().filter_map(|it| Some((it.peek()?.as_ref().ok().copied(), it)));
        heads.min_by_key(|(key, _)| *key)?.1.next()
    })
}
