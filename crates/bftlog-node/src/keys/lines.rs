//! A file of lines that only grows, so that adding one costs the same however many there are.
//!
//! A crash can leave the last line unfinished. Nothing is cut off then, since the file may hold
//! secret keys: the next addition ends that line with a mark.

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use bftlog_store::files;
use zeroize::Zeroizing;

const UNFINISHED: &str = " # unfinished";

/// One line that is not blank.
pub(super) struct Line<'a> {
    /// Counted from 1.
    pub(super) number: usize,
    pub(super) text: &'a str,
    /// If not, nothing has relied on it, and it is no harm if it cannot be read.
    pub(super) is_finished: bool,
}

/// The text of a file, which is empty if there is none. Bytes that are not UTF-8 spoil their line.
pub(super) fn read(path: &Path) -> io::Result<Zeroizing<String>> {
    match fs::read(path).map(Zeroizing::new) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Zeroizing::default()),
        bytes => Ok(Zeroizing::new(String::from_utf8_lossy(&bytes?).into_owned())),
    }
}

pub(super) fn split(text: &str) -> impl Iterator<Item = Line<'_>> {
    let lines = (1..).zip(text.split_inclusive('\n')).map(|(number, line)| {
        let marked = line.trim_end().strip_suffix(UNFINISHED);
        let is_finished = marked.is_none() && line.ends_with('\n');
        Line { number, text: marked.unwrap_or(line).trim(), is_finished }
    });
    lines.filter(|line| !line.text.is_empty())
}

/// Adds whole lines, durably.
pub(super) fn append(path: &Path, lines: &str) -> io::Result<()> {
    let mut file = match OpenOptions::new().read(true).append(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            return files::replace(path, lines.as_bytes());
        }
        file => file?,
    };
    let mut last = [b'\n'];
    file.read_at(&mut last, file.metadata()?.len().saturating_sub(1))?;
    if last != [b'\n'] {
        file.write_all(format!("{UNFINISHED}\n").as_bytes())?;
    }
    file.write_all(lines.as_bytes())?;
    file.sync_data()
}
