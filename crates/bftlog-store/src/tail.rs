//! Undoes what sled does to a damaged volume when it opens it.
//!
//! sled takes any bad checksum near the end of its log for a torn write, and zeroes all that follows
//! before anyone can object. Where that loses a commit, the bytes are put back for a repair to read.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

/// sled's default. Its log is a sequence of segments of this size, each anywhere in the file.
const SEGMENT_BYTES: u64 = 512 << 10;

/// The parts of a volume that opening it may destroy.
pub(crate) struct Tail {
    length: u64,
    /// By offset in the file.
    segments: Vec<(u64, Vec<u8>)>,
    snapshots: Vec<(PathBuf, Vec<u8>)>,
}

/// A segment's header. Both numbers count bytes of the log.
struct Header {
    start: u64,
    /// How far the log was written when the segment began. sled looks for a tear from there on.
    stable: u64,
}

impl Tail {
    pub(crate) fn read(volume: &Path, file: &File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        let offsets = (0..length).step_by(SEGMENT_BYTES as usize);
        let headers: Vec<_> =
            offsets.filter_map(|offset| Some((offset, Header::read(file, offset)?))).collect();
        let mut stable: Vec<_> = headers.iter().map(|(_, header)| header.stable).collect();
        stable.sort_unstable();
        // The highest may be from the very header that is damaged.
        let mut floor = stable.iter().rev().nth(1).copied().unwrap_or(0);

        let mut snapshots = Vec::new();
        for path in snapshot_files(volume)? {
            let covered =
                path.extension().and_then(|it| u64::from_str_radix(it.to_str()?, 16).ok());
            floor = floor.max(covered.unwrap_or(0));
            snapshots.push((path.clone(), fs::read(path)?));
        }
        let mut segments = Vec::new();
        for (offset, _) in headers.iter().filter(|it| it.1.start >= floor - floor % SEGMENT_BYTES) {
            let mut bytes = vec![0; SEGMENT_BYTES.min(length - offset) as usize];
            file.read_exact_at(&mut bytes, *offset)?;
            segments.push((*offset, bytes));
        }
        Ok(Self { length, segments, snapshots })
    }

    /// Call it once sled has let go of the volume.
    pub(crate) fn put_back(self, volume: &Path) -> io::Result<()> {
        let file = OpenOptions::new().write(true).open(volume.join("db"))?;
        self.segments.iter().try_for_each(|(offset, bytes)| file.write_all_at(bytes, *offset))?;
        file.set_len(self.length)?;
        file.sync_all()?;
        for (path, bytes) in self.snapshots.iter().filter(|(path, _)| !path.exists()) {
            fs::write(path, bytes)?;
        }
        let is_new = |path: &PathBuf| self.snapshots.iter().all(|(old, _)| old != path);
        snapshot_files(volume)?.into_iter().filter(is_new).try_for_each(fs::remove_file)
    }
}

impl Header {
    /// `None` for a segment that is not in use. The checksum, in the first four bytes, is ignored.
    fn read(file: &File, offset: u64) -> Option<Self> {
        let mut numbers = [[0; 8]; 2];
        file.read_exact_at(numbers.as_flattened_mut(), offset + 4).ok()?;
        // sled inverts all bits but the sign, and writes -1 where nothing is stable yet.
        let [start, stable] = numbers.map(|it| (i64::from_le_bytes(it) ^ i64::MAX).max(0) as u64);
        (numbers != [[0; 8]; 2]).then_some(Self { start, stable })
    }
}

/// The files in which sled notes where each page was when it last opened the volume.
pub(crate) fn snapshot_files(volume: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(volume)? {
        let entry = entry?;
        if entry.file_name().as_encoded_bytes().starts_with(b"snap.") {
            paths.push(entry.path());
        }
    }
    Ok(paths)
}
