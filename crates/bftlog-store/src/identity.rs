//! Tells a directory from a copy of it, and a store from one that was put back from a backup.
//!
//! Both rest on what no program can choose or copy: a file's inode and the time of its birth. A
//! reboot, a rename, `chown` and `chmod` change neither.
//!
//! - A *marker* is a file whose identity stands for its directory's. A copy has another.
//! - A backup that is written over the old files keeps their identities. So a store also has
//!   *stamps*: empty files that have their own identity in their name, and that do not keep a name
//!   for long. Restoring brings an old name back, on a new file that does not fit it.

use std::{
    fs::{self, Metadata},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::SystemTime,
};

use crate::files;

const MARKER: &str = "marker";
const STAMPS: &str = "stamps";

/// The identity of the marker in a directory, which is made if it is missing.
pub fn marker(directory: &Path) -> io::Result<String> {
    let path = directory.join(MARKER);
    if !path.exists() {
        files::replace(&path, b"bftlog notices copies by this file. Leave it as it is.\n")?;
    }
    existing_marker(directory)
}

/// The same, but it only looks.
pub fn existing_marker(directory: &Path) -> io::Result<String> {
    marker_with(directory, "")
}

/// The identity of a marker, with a suffix to each of its two forms.
///
/// The first form has the time of the file's last change, which `chown` moves. It counts only where
/// the other side has no second form: in a home of the first release, and on a file system that
/// does not record births.
pub(crate) fn marker_with(directory: &Path, suffix: &str) -> io::Result<String> {
    let about = directory.join(MARKER).metadata()?;
    let by_change = format!("{}-{}.{}{suffix}", about.ino(), about.ctime(), about.ctime_nsec());
    let by_birth = about.created().map(|_| format!(" {}{suffix}", identity_of(&about)));
    Ok(by_change + &by_birth.unwrap_or_default())
}

/// Whether two identities, as [`marker`] or a store gave them, are of one file.
pub fn is_same_identity(a: &str, b: &str) -> bool {
    match (a.split_once(' '), b.split_once(' ')) {
        (Some((_, a)), Some((_, b))) => a == b,
        _ => a.split(' ').next() == b.split(' ').next(),
    }
}

/// Makes a directory count as a copy from now on.
pub(crate) fn renew_marker(directory: &Path) -> io::Result<()> {
    let path = directory.join(MARKER);
    if path.exists() { files::replace(&path, &fs::read(&path)?) } else { Ok(()) }
}

fn identity_of(file: &Metadata) -> String {
    let born = file.created().ok().and_then(|it| it.duration_since(SystemTime::UNIX_EPOCH).ok());
    format!("{}b{}", file.ino(), born.unwrap_or_default().as_nanos())
}

/// `RUN-END-IDENTITY`: which start of the store made it, and the position that the store had reached.
///
/// Each start makes two. One is durable, and stays until the next start. The other is renamed at
/// each commit, so that even a backup of a running node soon has a name that the store has not.
#[derive(Debug)]
pub(crate) struct Stamp {
    directory: PathBuf,
    run: u64,
    end: u64,
    identity: String,
}

impl Stamp {
    /// Whether a store that has reached `end` shows no sign of having been put back.
    pub(crate) fn are_in_order(store: &Path, end: u64) -> io::Result<bool> {
        let stamps = Self::all(store)?;
        let newest = stamps.iter().map(|stamp| stamp.run).max();
        let fits =
            |it: &Self| it.path().metadata().is_ok_and(|file| identity_of(&file) == it.identity);
        let is_right = |it: &Self| it.end <= end && (Some(it.run) != newest || fits(it));
        Ok(newest.is_some() && stamps.iter().all(is_right))
    }

    /// Whether the store is known to have gone past `end`.
    pub(crate) fn any_past(store: &Path, end: u64) -> io::Result<bool> {
        Ok(Self::all(store)?.iter().any(|stamp| stamp.end > end))
    }

    /// Replaces the store's stamps by those of a new run, and returns the one that moves.
    pub(crate) fn renew(store: &Path, end: u64) -> io::Result<Self> {
        let (directory, old) = (store.join(STAMPS), Self::all(store)?);
        let run = old.iter().map(|stamp| stamp.run.saturating_add(1)).max().unwrap_or(0);
        files::create_directory(&directory)?;
        files::sync_parent(&Self::make(&directory, run, end)?.path())?;
        old.iter().try_for_each(|stamp| fs::remove_file(stamp.path()))?;
        Self::make(&directory, run, end)
    }

    pub(crate) fn advance(&mut self, end: u64) {
        let (from, before) = (self.path(), std::mem::replace(&mut self.end, end));
        if let Err(error) = fs::rename(from, self.path()) {
            tracing::debug!(%error, "the stamp was not moved");
            self.end = before;
        }
    }

    fn make(directory: &Path, run: u64, end: u64) -> io::Result<Self> {
        let draft = directory.join("draft");
        _ = fs::remove_file(&draft);
        let identity = identity_of(&files::open_for_writing(&draft)?.metadata()?);
        let stamp = Self { directory: directory.into(), run, end, identity };
        fs::rename(draft, stamp.path()).map(|()| stamp)
    }

    fn all(store: &Path) -> io::Result<Vec<Self>> {
        let directory = store.join(STAMPS);
        let parse = |name: &String| {
            let [run, end, identity] = name.split('-').collect::<Vec<_>>()[..] else { return None };
            let (run, end) = (run.parse().ok()?, end.parse().ok()?);
            Some(Self { directory: directory.clone(), run, end, identity: identity.into() })
        };
        Ok(files::names_in(&directory)?.iter().filter_map(parse).collect())
    }

    fn path(&self) -> PathBuf {
        self.directory.join(format!("{}-{}-{}", self.run, self.end, self.identity))
    }
}
