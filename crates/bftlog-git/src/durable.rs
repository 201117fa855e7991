//! Makes what `git` has written survive a power cut.
//!
//! Git syncs no directory, and before version 2.36 neither references nor loose objects. It also does
//! not write again what an earlier, interrupted run left unsynced. So we sync all that is there.

use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    path::Path,
};

/// Syncs a directory and all under it, except for the entry of this name. It follows no links.
pub(crate) fn sync_tree(directory: &Path, except: Option<&str>) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let kind = entry.file_type()?;
        if kind.is_dir() && except.is_none_or(|name| entry.file_name() != name) {
            unless_not_ours(sync_tree(&entry.path(), None))?;
        } else if kind.is_file() {
            sync(&entry.path())?;
        }
    }
    sync(directory)
}

/// Syncs the directories above this one, any of which may be new.
pub(crate) fn sync_ancestors(directory: &Path) -> io::Result<()> {
    directory.ancestors().skip(1).try_for_each(sync)
}

fn sync(path: &Path) -> io::Result<()> {
    unless_not_ours(File::open(path).and_then(|file| file.sync_all()))
}

/// Passes over what we cannot have written, what another `git` has just removed, and the directories
/// of file systems that have no way to sync one.
fn unless_not_ours(outcome: io::Result<()>) -> io::Result<()> {
    use ErrorKind::{InvalidInput, NotFound, PermissionDenied, Unsupported};
    outcome.or_else(|error| match error.kind() {
        PermissionDenied | NotFound | InvalidInput | Unsupported => Ok(()),
        _ => Err(error),
    })
}
