//! The watermark: a position that the store is known to have reached.
//!
//! Damage to the newest commit looks like a write that a power cut has torn. This file tells the two
//! apart. It is written after each commit and not synced: a stale value is still true.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use bftlog_core::codec;

use crate::files;

#[derive(Debug)]
pub(crate) struct Watermark(File);

impl Watermark {
    pub(crate) fn path(store: &Path) -> PathBuf {
        store.join("watermark")
    }

    /// The position after the last one that is known to be committed. 0 if the file does not say.
    pub(crate) fn read(store: &Path) -> u64 {
        let pair =
            fs::read(Self::path(store)).ok().and_then(|it| codec::decode(it.get(..16)?).ok());
        pair.filter(|(end, inverse): &(u64, u64)| *end == !inverse).map_or(0, |(end, _)| end)
    }

    /// Opens the file, and sets it durably.
    pub(crate) fn open(store: &Path, end: u64) -> io::Result<Self> {
        let (path, is_news) = (Self::path(store), Self::read(store) != end);
        let watermark = Self(files::open_for_writing(&path)?);
        if is_news {
            watermark.set(end);
            watermark.0.sync_all()?;
            files::sync_parent(&path)?;
        }
        Ok(watermark)
    }

    pub(crate) fn set(&self, end: u64) {
        if let Err(error) = self.0.write_all_at(&codec::encode(&(end, !end)), 0) {
            tracing::debug!(%error, "the watermark was not raised");
        }
    }
}
