//! Reads a log file as it grows, and goes on to the next one when it has been rotated.

use std::{
    io::{self, BufReader, Read},
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result};
use bftlog_client::{Payload, text::TextError};
use bftlog_core::limits::MAX_PAYLOAD_BYTES;

use super::{
    super::{
        batches::Batch,
        rules::{Rules, Unfit},
    },
    mark::{Identity, Mark},
    rotation::{Opened, Rotation},
};

/// One read takes so much, which holds the longest line even in UTF-16.
const WINDOW_BYTES: usize = 3 * MAX_PAYLOAD_BYTES;

/// The lines that are written to one path, through all its rotations.
#[derive(Debug)]
pub(super) struct LogFile {
    path: PathBuf,
    rules: Rules,
    mark: Mark,
    /// The file that the mark is in, unless that is yet to be found.
    current: Option<Opened>,
    window: Vec<u8>,
    ends_mid_line: bool,
}

/// What one read has brought.
enum Reading {
    /// The mark has moved past these, and past any lines that are left out.
    Lines(Vec<Payload>),
    Nothing,
    /// The file no longer holds what was read from it.
    Emptied,
}

impl LogFile {
    /// Stands at a saved mark, or else at the start of the file.
    pub(super) fn open(path: &Path, saved: Option<Mark>, rules: Rules) -> Result<Self> {
        let (mark, current) = match saved {
            Some(mark) => (mark, None),
            None => {
                let file = present(path)?
                    .with_context(|| format!("{}: there is no such file", unreadable(path)))?;
                (Mark::start_of(&file.metadata, None)?, Some(file))
            }
        };
        let window = vec![0; WINDOW_BYTES];
        Ok(Self { path: path.into(), rules, mark, current, window, ends_mid_line: false })
    }

    /// How far it has been read.
    pub(super) fn mark(&self) -> &Mark {
        &self.mark
    }

    /// Whether the last read left a line whose end was not written yet.
    pub(super) fn ends_mid_line(&self) -> bool {
        self.ends_mid_line
    }

    /// The payloads of the next lines, or `None` if there is no further line for now.
    pub(super) fn next_batch(&mut self, warn: impl Fn(String)) -> Result<Option<Vec<Payload>>> {
        loop {
            // Looked for first, so that the read sees all that was written before it was begun.
            let successor = self.successor()?;
            match (self.read(successor.is_some(), &warn)?, successor) {
                (Reading::Lines(payloads), _) => return Ok(Some(payloads)),
                (Reading::Emptied, _) => self.current = None,
                (Reading::Nothing, None) => return Ok(None),
                (Reading::Nothing, Some(successor)) => self.begin(successor, &warn)?,
            }
        }
    }

    /// The file that follows the current one. A program goes on writing to a renamed file until it
    /// is told, so a file counts only once it has something in it.
    fn successor(&mut self) -> Result<Option<Opened>> {
        let rotation = Rotation::of(&self.path)?;
        if self.current.is_none() {
            self.current = rotation.find(&self.mark, present(&self.path)?);
        }
        let present = present(&self.path)?;
        let rotated = match (&self.current, &present) {
            (Some(current), Some(present)) if current.is(present) => return Ok(None),
            // Editors and `rsync` put a longer copy in a file's place.
            (Some(current), Some(copy))
                if current.file.metadata()?.nlink() == 0 && self.mark.fits(&copy.file) =>
            {
                self.current = present;
                return Ok(None);
            }
            (Some(current), _) => rotation.after(current, &self.mark)?,
            (None, _) => rotation.after_lost(&self.mark),
        };
        Ok(rotated.or(present.filter(|present| present.metadata.len() > 0)))
    }

    /// Moves to the start of the next file, and tells of any lines that are out of reach.
    fn begin(&mut self, next: Opened, warn: impl Fn(String)) -> Result<()> {
        let (path, lines) = (self.path.display(), self.mark.place.lines);
        if self.current.is_none() && self.mark.place.offset > 0 {
            warn(format!(
                "{path} was emptied or replaced, and no plain copy of it is beside it; \
                 any lines that it had after line {lines} are not stored"
            ));
        }
        let (from, to) = (self.mark.modified, next.metadata.modified()?);
        for name in Rotation::of(&self.path)?.compressed_between(from, to) {
            warn(format!("{name} is compressed, so any lines that only it holds are not stored"));
        }
        let finished = self.current.as_ref().map(|current| Identity::of(&current.metadata));
        (self.mark, self.current) = (Mark::start_of(&next.metadata, finished)?, Some(next));
        Ok(())
    }

    /// Takes a batch from the current file. Unless that `is_finished`, its last line may be half
    /// written, and is left until it has its line feed.
    fn read(&mut self, is_finished: bool, warn: impl Fn(String)) -> Result<Reading> {
        let Some(Opened { file, .. }) = &self.current else { return Ok(Reading::Nothing) };
        let length = file.read_at(&mut self.window, self.mark.window_start());
        let window = &self.window[..length.with_context(|| unreadable(&self.path))?];
        let Some(unread) = self.mark.unread(window) else { return Ok(Reading::Emptied) };
        let is_all = is_finished && window.len() < WINDOW_BYTES;
        let source = BufReader::new(unread.chain(End { is_final: is_all }));
        let mut pieces = self.rules.pieces(source, self.mark.place);

        let (mut batch, mut place) = (Batch::new(self.rules.room.payloads()), self.mark.place);
        while batch.has_room_for(MAX_PAYLOAD_BYTES) {
            let piece = match pieces.read() {
                Ok(Some(piece)) => Ok(piece),
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => {
                    Err(Unfit::from(TextError::at(pieces.place(), error)))
                }
                Ok(None) | Err(_) => break,
            };
            match piece.and_then(|piece| self.rules.apply(piece, &warn)) {
                Ok(line) => line.into_iter().for_each(|line| batch.push(line)),
                Err(unfit) if place == self.mark.place => return Err(unfit.into()),
                // The lines before it are stored first, and the next read meets it again.
                Err(_) => break,
            }
            place = pieces.place();
        }
        if place == self.mark.place {
            self.ends_mid_line =
                pieces.place().offset < self.mark.window_start() + window.len() as u64;
            return Ok(Reading::Nothing);
        }
        self.mark.advance(place, window, &file.metadata()?)?;
        Ok(Reading::Lines(batch.payloads))
    }
}

/// The end of what has been read: the end of the input if it is final, and otherwise a pause.
struct End {
    is_final: bool,
}

impl Read for End {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        if self.is_final { Ok(0) } else { Err(io::ErrorKind::WouldBlock.into()) }
    }
}

/// The file that has the path now.
fn present(path: &Path) -> Result<Option<Opened>> {
    Opened::at(path).with_context(|| unreadable(path))
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
