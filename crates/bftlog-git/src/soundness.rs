//! Keeps an export from resting on damage.
//!
//! Git takes an object for written if a file of its name exists, whatever is in it.

use std::{collections::HashSet, fs, io};

use bftlog_core::Author;
use sha1::{Digest, Sha1};

use crate::{
    CommitId, Error, Fault,
    branch::{Branch, LOCALS},
    objects::Contents,
    process::Process,
    repository::Repository,
};

/// Removes the empty files that a power cut leaves of loose objects, so that they are written anew.
pub(crate) fn remove_empty_objects(repository: &Repository) -> Result<(), Error> {
    let objects = repository.path().join("objects");
    let remove = || -> io::Result<()> {
        let folders = (0..=u8::MAX).map(|byte| fs::read_dir(objects.join(format!("{byte:02x}"))));
        for entry in folders.flatten().flatten() {
            let entry = entry?;
            let is_object = CommitId::parse(format!("00{}", entry.file_name().display())).is_some();
            if is_object && entry.metadata().is_ok_and(|it| it.is_file() && it.len() == 0) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    };
    remove().map_err(|error| Error::Directory(objects.clone(), error))
}

/// The branches of logs. One that Git cannot read is removed if this export writes it anew, and is
/// an error otherwise.
pub(crate) fn branches(
    repository: &Repository,
    exported: &HashSet<Author>,
) -> Result<Vec<(String, CommitId)>, Error> {
    loop {
        let references = repository.references(&[LOCALS])?;
        if references.broken.is_empty() {
            return Ok(references.sound);
        }
        // Git's list is cut off, so the last name may be too. The next round has the rest.
        let is_removed = |name: &&String| {
            matches!(Branch::parse(name), Some(Ok(it)) if exported.contains(&it.author))
                && fs::remove_file(repository.path().join(name)).is_ok()
        };
        if references.broken.iter().filter(is_removed).count() == 0 {
            let name = references.broken[0].escape_debug();
            return Err(repository.damaged(format_args!("git cannot read the branch {name}")));
        }
    }
}

/// Reads back these commits and all their ancestors, and holds each to its name.
pub(crate) fn verify(repository: &Repository, tips: Vec<CommitId>) -> Result<(), Error> {
    let (mut walk, mut commits) = (repository.run("rev-list", &["--stdin"])?, Vec::new());
    Process::feed(walk.take_stdin(), tips.into_iter().map(|tip| tip.to_string()));
    walk.each_line(|line| commits.extend(CommitId::parse(line))).map_err(|error| match error {
        Error::Git { reason, .. } => repository.damaged(reason),
        other => other,
    })?;
    let mut contents = Contents::new(repository, commits);
    while let Some((id, content)) = contents.next()? {
        let is_sound = match content {
            Ok(bytes) => name_of(&bytes) == id.to_string(),
            // No export wrote it, and an import says so.
            Err(fault) => matches!(fault, Fault::TooLarge(_)),
        };
        if !is_sound {
            return Err(repository.damaged(format_args!("commit {id} is not what was written")));
        }
    }
    Ok(())
}

fn name_of(commit: &[u8]) -> String {
    hex::encode(
        Sha1::new_with_prefix(format!("commit {}\0", commit.len())).chain_update(commit).finalize(),
    )
}
