//! A place in a log file, described so that it can be found again under another name.

use std::{
    fs::{File, Metadata},
    io,
    os::unix::fs::{FileExt, MetadataExt},
    time::SystemTime,
};

use bftlog_client::{Digest, text::Place};
use serde::{Deserialize, Serialize};

/// So many bytes at the start of a file, and before the place, tell its content from another's.
const SAMPLE_BYTES: u64 = 1024;

/// How far a file has been read, and what that file is like.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Mark {
    pub(super) place: Place,
    pub(super) inode: u64,
    /// When the file had last been written, as of the last read.
    pub(super) modified: SystemTime,
    /// The hash of the sample at the start of the file.
    head: Digest,
    /// The hash of the sample before the place.
    tail: Digest,
    /// The file that was read before this one. A late write to it must not make it look new.
    pub(super) finished: Option<Identity>,
}

/// Tells a file from a later one that is given the same inode.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Identity {
    inode: u64,
    /// Not every file system knows this.
    created: Option<SystemTime>,
}

impl Identity {
    pub(super) fn of(file: &Metadata) -> Self {
        Self { inode: file.ino(), created: file.created().ok() }
    }
}

impl Mark {
    /// The start of a file.
    pub(super) fn start_of(file: &Metadata, finished: Option<Identity>) -> io::Result<Self> {
        let (place, nothing) = (Place::default(), hash(&[]));
        let (inode, modified) = (file.ino(), file.modified()?);
        Ok(Self { place, inode, modified, head: nothing, tail: nothing, finished })
    }

    /// Where the sample before the place begins. A *window* is what a file holds from there on.
    pub(super) fn window_start(&self) -> u64 {
        self.place.offset.saturating_sub(SAMPLE_BYTES)
    }

    /// What a window holds past the place, unless it is of other content than was read.
    pub(super) fn unread<'a>(&self, window: &'a [u8]) -> Option<&'a [u8]> {
        let (sample, unread) = window.split_at_checked(self.sample_bytes())?;
        (hash(sample) == self.tail).then_some(unread)
    }

    /// Moves to a later place within a window of this file.
    pub(super) fn advance(
        &mut self,
        place: Place,
        window: &[u8],
        file: &Metadata,
    ) -> io::Result<()> {
        let start = self.window_start();
        let read = &window[..(place.offset - start) as usize];
        (self.place, self.inode, self.modified) = (place, file.ino(), file.modified()?);
        self.tail = hash(&read[read.len() - self.sample_bytes()..]);
        if start == 0 {
            self.head = hash(&read[..self.sample_bytes()]);
        }
        Ok(())
    }

    /// Whether a file begins as the one that was read. Nothing does before anything was read.
    pub(super) fn begins(&self, file: &File) -> bool {
        self.place.offset > 0 && self.sample(file, 0) == Some(self.head)
    }

    /// Whether a file holds what was read, as far as the samples can tell.
    pub(super) fn fits(&self, file: &File) -> bool {
        self.begins(file) && self.sample(file, self.window_start()) == Some(self.tail)
    }

    fn sample(&self, file: &File, offset: u64) -> Option<Digest> {
        let mut sample = vec![0; self.sample_bytes()];
        file.read_exact_at(&mut sample, offset).ok().map(|()| hash(&sample))
    }

    fn sample_bytes(&self) -> usize {
        self.place.offset.min(SAMPLE_BYTES) as usize
    }
}

fn hash(bytes: &[u8]) -> Digest {
    Digest::from_bytes(blake3::hash(bytes).into())
}
