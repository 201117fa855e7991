//! Remembers where each message of an import came from.

use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};

use bftlog_client::text::printable;
use tempfile::SpooledTempFile;

const MAX_MEMORY_BYTES: usize = 8 * 1024 * 1024;

/// The places of messages, by their number in the import.
///
/// The node may give its verdict on a message any time later, and does not say which ones wait. So
/// while any does, all places are kept, and past a limit they move to a file without a name.
#[derive(Debug)]
pub(super) struct Places {
    /// One place a line.
    lines: SpooledTempFile,
    /// For each batch, the number of its first message and the offset of that line.
    batches: Vec<(u64, u64)>,
}

impl Default for Places {
    fn default() -> Self {
        Self { lines: SpooledTempFile::new(MAX_MEMORY_BYTES), batches: Vec::new() }
    }
}

impl Places {
    /// Adds the places of the messages from number `first` on.
    pub(super) fn add(&mut self, first: u64, places: &[String]) -> io::Result<()> {
        self.batches.push((first, self.lines.seek(SeekFrom::End(0))?));
        let text: String = places.iter().map(|place| printable(place) + "\n").collect();
        self.lines.write_all(text.as_bytes())
    }

    pub(super) fn get(&mut self, number: u64) -> io::Result<String> {
        let unknown = || format!("message {}", number + 1);
        let Some(&(first, offset)) = self.batches.iter().rfind(|(first, _)| *first <= number)
        else {
            return Ok(unknown());
        };
        self.lines.seek(SeekFrom::Start(offset))?;
        let line = BufReader::new(&mut self.lines).lines().nth((number - first) as usize);
        line.unwrap_or_else(|| Ok(unknown()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_found_again_after_they_have_left_memory() {
        let place = |number: u64| format!("line\n{number:01000}");
        let mut places = Places::default();
        for first in (50..10_050).step_by(1000) {
            places.add(first, &(first..first + 1000).map(place).collect::<Vec<_>>()).unwrap();
            assert_eq!(places.get(50).unwrap(), printable(&place(50)));
        }
        assert!(places.lines.is_rolled());
        for number in [51, 1049, 1050, 10_049] {
            assert_eq!(places.get(number).unwrap(), printable(&place(number)));
        }
    }
}
