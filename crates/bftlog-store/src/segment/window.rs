//! Reads records through a window that widens while the reads stay close together.
//!
//! A look-up then reads a few hundred bytes, and a pass over a segment, forwards or backwards, takes
//! a system call for hundreds of records.

use std::ops::Range;

use bftlog_core::Damage;
use bytes::Bytes;

use crate::{
    descriptors::StoredFile,
    record::{FRAME_BYTES, Head},
};

/// Most records fit in the narrowest window.
const NARROWEST_BYTES: u64 = 768;
const WIDEST_BYTES: u64 = 256 << 10;
/// Copying this much costs about as much as one more system call.
const NEAR_BYTES: u64 = 4096;

/// The part of a segment's file that holds records.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Records<'a> {
    pub(crate) file: &'a StoredFile,
    pub(crate) marker: u32,
    pub(crate) bytes: u64,
}

/// The bytes that were read last.
#[derive(Debug, Clone, Default)]
pub(crate) struct Window {
    /// The number of their file.
    file: Option<u64>,
    start: u64,
    bytes: Bytes,
    width: u64,
}

impl Window {
    /// The head of the record at an offset. `None` if no sound record starts there and fits.
    pub(crate) fn head(
        &mut self,
        records: Records<'_>,
        offset: u64,
    ) -> Result<Option<Head>, Damage> {
        let fits = |length: &usize| offset + *length as u64 <= records.bytes;
        if !fits(&FRAME_BYTES) {
            return Ok(None);
        }
        let frame = self.cover(records, offset, FRAME_BYTES)?;
        let Some(size) = Head::size(&self.bytes[frame], records.marker).filter(fits) else {
            return Ok(None);
        };
        let head = self.cover(records, offset, size)?;
        Ok(Head::decode(&self.bytes[head]).filter(|head| fits(&head.length)))
    }

    /// The body of the record with this head. `None` if its payload is damaged.
    pub(crate) fn body(
        &mut self,
        records: Records<'_>,
        offset: u64,
        head: &Head,
    ) -> Result<Option<Bytes>, Damage> {
        Ok(head.body(&self.read(records, offset, head.length)?))
    }

    /// The same without the payload. The head's checksum has covered that much.
    pub(crate) fn body_without_payload(
        &mut self,
        records: Records<'_>,
        offset: u64,
        head: &Head,
    ) -> Result<Bytes, Damage> {
        let part = head.body_without_payload();
        self.read(records, offset + part.start as u64, part.len())
    }

    /// Bytes that lie within the records, unchecked.
    pub(crate) fn read(
        &mut self,
        records: Records<'_>,
        offset: u64,
        length: usize,
    ) -> Result<Bytes, Damage> {
        let range = self.cover(records, offset, length)?;
        Ok(self.bytes.slice(range))
    }

    /// Moves the window over some bytes, and returns where they are in it.
    fn cover(
        &mut self,
        records: Records<'_>,
        offset: u64,
        length: usize,
    ) -> Result<Range<usize>, Damage> {
        let (end, window_end) = (offset + length as u64, self.start + self.bytes.len() as u64);
        let is_same_file = self.file == Some(records.file.number);
        if !is_same_file || offset < self.start || end > window_end {
            let near = NEAR_BYTES.max(self.width / 4);
            let is_near =
                is_same_file && offset <= window_end + near && offset + near >= self.start;
            self.width = if is_near { WIDEST_BYTES.min(2 * self.width) } else { NARROWEST_BYTES };
            let wanted = if is_near && offset < self.start {
                offset.saturating_sub(self.width)..end.max(self.start)
            } else {
                offset..end.max(offset + self.width)
            };
            let read = |range: Range<u64>| {
                let length = range.end.min(records.bytes) - range.start;
                Ok::<_, Damage>((range.start, records.file.read(range.start, length as usize)?))
            };
            // A bad sector nearby must not fail a read that does not need it.
            (self.start, self.bytes) = read(wanted).or_else(|_| read(offset..end))?;
            self.file = Some(records.file.number);
        }
        let start = (offset - self.start) as usize;
        Ok(start..start + length)
    }
}
