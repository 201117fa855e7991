//! Small files that survive a crash whole, and that only their owner can read.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::Path,
};

const MARKER: &str = "marker";

/// Replaces a file. After a crash it has either its old contents or the new ones.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("draft");
    // A draft left by a crash may have any permissions.
    _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    sync_parent(path)
}

/// The identity of the marker file in a directory, which is made if it is missing.
///
/// No program can choose a file's inode or the time of its last change, so a copy or a restored
/// backup has another identity. A reboot, or renaming the directory, changes neither.
pub fn marker(directory: &Path) -> io::Result<String> {
    let path = directory.join(MARKER);
    if !path.exists() {
        replace(&path, b"bftlog notices copies by this file. Leave it as it is.\n")?;
    }
    existing_marker(directory)
}

/// The same, but it only looks.
pub fn existing_marker(directory: &Path) -> io::Result<String> {
    let metadata = directory.join(MARKER).metadata()?;
    Ok(format!("{}-{}.{}", metadata.ino(), metadata.ctime(), metadata.ctime_nsec()))
}

/// Makes a directory count as a copy from now on.
pub(crate) fn renew_marker(directory: &Path) -> io::Result<()> {
    let path = directory.join(MARKER);
    if path.exists() { replace(&path, &fs::read(&path)?) } else { Ok(()) }
}

/// Finds out by trying whether this much can be written, since a quota does not show as full.
pub(crate) fn try_writing(directory: &Path, bytes: usize) -> io::Result<()> {
    let path = directory.join("probe");
    let outcome = File::create(&path)
        .and_then(|mut file| file.write_all(&vec![0xff; bytes]).and_then(|()| file.sync_data()));
    _ = fs::remove_file(path);
    outcome
}

/// Creates a directory and any missing parents, durably and owner-only.
pub fn create_directory(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|it| !it.as_os_str().is_empty() && !it.exists());
    let missing: Vec<_> = missing.collect();
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    missing.into_iter().try_for_each(sync_parent)
}

/// Makes the creation, renaming or removal of `path` durable.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    File::open(parent.unwrap_or(Path::new(".")))?.sync_all()
}

/// The bytes that may still be written to the file system that holds `path`.
pub fn free_space(path: &Path) -> io::Result<u64> {
    let stats = rustix::fs::statvfs(path)?;
    // A file system that reports no size at all is taken to have room.
    Ok(if stats.f_blocks == 0 { u64::MAX } else { stats.f_bavail.saturating_mul(stats.f_frsize) })
}

/// The total length of the files under a directory.
pub fn size_of_directory(path: &Path) -> io::Result<u64> {
    fs::read_dir(path)?.try_fold(0, |total, entry| {
        let entry = entry?;
        let metadata = entry.metadata()?;
        Ok(total
            + if metadata.is_dir() { size_of_directory(&entry.path())? } else { metadata.len() })
    })
}
