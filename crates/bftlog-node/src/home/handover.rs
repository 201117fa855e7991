//! Leaves another user's home in that user's hands, after root has worked in it.
//!
//! `sudo bftlog key new` would otherwise leave a key that the service cannot read. The home's owner
//! can rearrange it at any moment, so this goes by descriptors and follows no link.

use std::{
    collections::HashSet,
    fs::{File, Metadata},
    os::unix::fs::{MetadataExt, fchown},
    path::Path,
};

use rustix::fs::{Dir, Mode, OFlags, openat};

/// A node makes nothing deeper than this.
const MAX_DEPTH: usize = 4;

#[derive(Debug)]
pub(super) struct Handover {
    home: File,
    /// The inodes that were root's already. Someone chose that, so they stay so.
    earlier: HashSet<u64>,
}

impl Handover {
    /// `None` unless this is root, in a home that is not root's.
    pub(super) fn begin(home: &Path) -> Option<Self> {
        let home = File::open(home).ok().filter(|_| rustix::process::geteuid().is_root())?;
        if home.metadata().ok()?.uid() == 0 {
            return None;
        }
        let mut earlier = HashSet::new();
        visit_roots(&home, MAX_DEPTH, &mut |_, metadata| _ = earlier.insert(metadata.ino()));
        Some(Self { home, earlier })
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        let Ok(owner) = self.home.metadata() else { return };
        visit_roots(&self.home, MAX_DEPTH, &mut |file, metadata| {
            // A file with a second name may have been linked in from anywhere.
            let is_ours = metadata.is_dir() || (metadata.is_file() && metadata.nlink() == 1);
            if is_ours
                && !self.earlier.contains(&metadata.ino())
                && let Err(error) = fchown(file, Some(owner.uid()), Some(owner.gid()))
                    .and_then(|()| file.sync_all())
            {
                tracing::warn!(%error, "a file in the home is left to root; `bftlog doctor` names it");
            }
        });
    }
}

/// Visits what belongs to root under a directory.
fn visit_roots(directory: &File, depth: usize, visit: &mut dyn FnMut(&File, &Metadata)) {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let entries = Dir::read_from(directory).into_iter().flatten().map_while(Result::ok);
    for entry in entries.filter(|entry| ![c".", c".."].contains(&entry.file_name())) {
        let Ok(file) = openat(directory, entry.file_name(), flags, Mode::empty()).map(File::from)
        else {
            continue;
        };
        let Ok(metadata) = file.metadata() else { continue };
        if metadata.is_dir() && depth > 1 {
            visit_roots(&file, depth - 1, visit);
        }
        if metadata.uid() == 0 {
            visit(&file, &metadata);
        }
    }
}
