//! Where the lines of a log file have gone when it was rotated.
//!
//! Rotation either renames the file and starts a new one, or copies it and empties it. Both leave
//! the old lines in a *rotated file* of the same directory, such as `app.log.1`, which is found by
//! its content. The *present file* is the one that has the path now.

use std::{
    cmp::Reverse,
    collections::BTreeSet,
    ffi::OsStr,
    fs::{self, File, Metadata},
    io,
    os::unix::fs::{DirEntryExt, MetadataExt},
    path::{Path, PathBuf},
    time::SystemTime,
};

use super::mark::{Identity, Mark};

const COMPRESSED: [&str; 6] = [".gz", ".xz", ".zst", ".bz2", ".lz4", ".zip"];

/// An open file, and what it was like when it was opened.
#[derive(Debug)]
pub(super) struct Opened {
    pub(super) file: File,
    pub(super) metadata: Metadata,
    name: String,
}

impl Opened {
    /// `None` if there is no such file, as for a moment during rotation.
    pub(super) fn at(path: &Path) -> io::Result<Option<Self>> {
        let open = || {
            // Opening a named pipe would wait for a writer.
            if !path.metadata()?.is_file() {
                return Err(io::Error::other("only a regular file can be resumed or followed"));
            }
            let file = File::open(path)?;
            Ok(Self { metadata: file.metadata()?, file, name: text(path.file_name()) })
        };
        match open() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            opened => opened.map(Some),
        }
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        (self.metadata.dev(), self.metadata.ino()) == (other.metadata.dev(), other.metadata.ino())
    }
}

/// The directory of a log file, and the file's name there.
#[derive(Debug)]
pub(super) struct Rotation {
    directory: PathBuf,
    name: String,
    /// What the names of its rotated files begin with.
    stem: String,
}

impl Rotation {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let (name, mut stem) = (text(target.file_name()), text(target.file_stem()));
        // Some programs write to a file with a date in its name, and keep a link pointed at it.
        if path.is_symlink() {
            stem.truncate(stem.trim_end_matches(is_of_date).len());
        }
        Ok(Self { directory: target.parent().unwrap_or(&target).into(), name, stem })
    }

    /// The file that holds the mark: the same one under any name, the present file, or a copy.
    pub(super) fn find(&self, mark: &Mark, present: Option<Opened>) -> Option<Opened> {
        let others = self.open(|name, inode| inode == mark.inode || name.starts_with(&self.stem));
        let candidates = present.into_iter().map(|it| (true, it));
        let candidates = candidates.chain(others.into_iter().map(|it| (false, it)));
        let best =
            candidates.filter(|(_, it)| mark.fits(&it.file)).max_by_key(|(is_present, it)| {
                (it.metadata.ino() == mark.inode, *is_present, it.metadata.len())
            });
        best.map(|(_, opened)| opened)
    }

    /// The oldest rotated file that was written after `current`, which the mark is in.
    pub(super) fn after(&self, current: &Opened, mark: &Mark) -> io::Result<Option<Opened>> {
        let metadata = current.file.metadata()?;
        let name = self.open(|_, inode| inode == metadata.ino()).pop().map(|it| it.name);
        let name = name.unwrap_or_default();
        let age = Age::of(&metadata, &name);
        // `app-1.log` may be another program's log, unless rotation has given ours such a name.
        let ours = self.shape(&name).filter(|_| !self.is_rotated(&name));
        let is_like_ours = |other: &str| ours.is_some() && self.shape(other) == ours;
        let rotated = self.open(|other, _| self.is_rotated(other) || is_like_ours(other));
        Ok(oldest(rotated.into_iter().filter(|it| {
            !it.is(current)
                && Age::of(&it.metadata, &it.name) > age
                && Some(Identity::of(&it.metadata)) != mark.finished
        })))
    }

    /// The oldest rotated file that was written after the file of the mark, which itself is gone.
    pub(super) fn after_lost(&self, mark: &Mark) -> Option<Opened> {
        oldest(self.open(|name, _| self.is_rotated(name)).into_iter().filter(|it| {
            it.metadata.modified().is_ok_and(|it| it > mark.modified) && !mark.begins(&it.file)
        }))
    }

    /// The names of compressed rotated files that were written within a span of time.
    pub(super) fn compressed_between(&self, from: SystemTime, to: SystemTime) -> Vec<String> {
        let is_compressed = |name: &str, _| {
            COMPRESSED.iter().filter_map(|it| name.strip_suffix(it)).any(|it| self.is_rotated(it))
        };
        let is_between = |it: &Opened| it.metadata.modified().is_ok_and(|it| from < it && it <= to);
        self.open(is_compressed).into_iter().filter(is_between).map(|it| it.name).collect()
    }

    /// Whether a name is the file's own with a number or a date after it.
    fn is_rotated(&self, name: &str) -> bool {
        name.strip_prefix(&self.name).is_some_and(|suffix| {
            suffix.starts_with(['.', '-', '_'])
                && suffix.ends_with(|c: char| c.is_ascii_digit())
                && suffix.chars().all(is_of_date)
        })
    }

    /// A name after the stem, with 0 for each of its numbers: `-0-0.log` for `app-2026-01.log`.
    fn shape(&self, name: &str) -> Option<Vec<char>> {
        let rest = name.strip_prefix(&self.stem)?.chars();
        let mut shape: Vec<_> = rest.map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
        shape.dedup();
        Some(shape)
    }

    /// The readable files of the directory that are wanted, by their names and inodes.
    fn open(&self, is_wanted: impl Fn(&str, u64) -> bool) -> Vec<Opened> {
        let list = || -> BTreeSet<_> {
            let entries = fs::read_dir(&self.directory).into_iter().flatten().flatten();
            let wanted = entries.filter(|it| is_wanted(&text(Some(&it.file_name())), it.ino()));
            wanted.map(|entry| (entry.path(), entry.ino())).collect()
        };
        loop {
            let listed = list();
            let opened = listed.iter().filter_map(|(path, _)| Opened::at(path).ok()?).collect();
            // A rotation that is renaming them meanwhile could hide one.
            if listed == list() {
                return opened;
            }
        }
    }
}

/// Orders the rotated files of one log, oldest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Age {
    modified: Option<SystemTime>,
    /// Decides between files of one tick of the clock.
    number: Number,
}

/// The digits in a name. An older file has a higher count, or an earlier date.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Number {
    Count(Reverse<u32>),
    Date(String),
}

impl Age {
    fn of(file: &Metadata, name: &str) -> Self {
        let digits: String = name.chars().filter(char::is_ascii_digit).collect();
        let last_part = name.rsplit_once('.').map(|it| it.1).filter(|part| part.len() < 4);
        let count = last_part.and_then(|part| part.parse().ok());
        let number = count.map_or(Number::Date(digits), |count| Number::Count(Reverse(count)));
        Self { modified: file.modified().ok(), number }
    }
}

fn oldest(files: impl Iterator<Item = Opened>) -> Option<Opened> {
    files.filter(|it| it.metadata.len() > 0).min_by_key(|it| Age::of(&it.metadata, &it.name))
}

fn is_of_date(c: char) -> bool {
    c.is_ascii_digit() || ".-_:T".contains(c)
}

fn text(name: Option<&OsStr>) -> String {
    name.unwrap_or_default().to_string_lossy().into()
}
