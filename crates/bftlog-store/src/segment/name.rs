//! The names of segments, which say all that it takes to read one without any other file.

use std::{fmt, fs, io, path::Path};

use crate::files;

const EXTENSION: &str = ".segment";

/// `FIRST-GENERATION-MARKER.segment`. Names sort in the order of the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    /// The lowest position that the segment may hold.
    pub(crate) first: u64,
    /// How often compaction has rewritten it. The highest generation on disk is the one that counts.
    pub(crate) generation: u64,
    /// The number that each of its records starts with.
    pub(crate) marker: u32,
}

impl Name {
    /// The first segment of a new store.
    pub(crate) fn of_new_store() -> Self {
        // A page that was never written reads as zeros, and must not look like a record.
        Self { first: 1, generation: 0, marker: rand::random::<u32>() | 0x0101_0101 }
    }

    /// The segments that count, ascending.
    pub(crate) fn current(store: &Path) -> io::Result<Vec<Self>> {
        let mut names = Self::all(store)?;
        names.reverse();
        names.dedup_by_key(|name| name.first);
        names.reverse();
        Ok(names)
    }

    /// Removes the segments on disk but for these.
    pub(crate) fn remove_all_but(store: &Path, kept: &[Self]) -> io::Result<()> {
        let others = Self::all(store)?.into_iter().filter(|it| kept.binary_search(it).is_err());
        others.map(|name| store.join(name.to_string())).try_for_each(fs::remove_file)
    }

    fn all(store: &Path) -> io::Result<Vec<Self>> {
        let mut names: Vec<_> =
            files::names_in(store)?.iter().filter_map(|it| Self::parse(it)).collect();
        names.sort_unstable();
        Ok(names)
    }

    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.strip_suffix(EXTENSION)?.split('-');
        let (first, generation) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
        let marker = u32::from_str_radix(parts.next()?, 16).ok()?;
        Some(Self { first, generation, marker }).filter(|name| name.to_string() == text)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:012}-{}-{:08x}{EXTENSION}", self.first, self.generation, self.marker)
    }
}
