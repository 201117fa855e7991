//! Cuts input at its line feeds, in bounded memory, and keeps count of how far it has come.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Serialize};

/// A line without its ending, or a part of a line that is over the limit.
#[derive(Debug)]
pub struct Piece {
    /// The number of its line, from 1.
    pub line: u64,
    /// UTF-16 has become UTF-8. Nothing else is checked.
    pub bytes: Vec<u8>,
    /// Whether it begins its line.
    pub is_first: bool,
    /// Whether it ends its line.
    pub is_last: bool,
}

/// A place between two pieces, from which another process can go on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    /// The bytes of the source that lie before it.
    pub offset: u64,
    /// The whole lines that lie before it.
    pub lines: u64,
    mid_line: bool,
    /// What the byte-order mark has said, if it named UTF-16.
    utf16: Option<ByteOrder>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ByteOrder {
    LittleEndian,
    BigEndian,
}

/// The pieces of some input. It never waits for more than the next one needs, so it suits a pipe.
pub struct Pieces<R> {
    source: R,
    limit: usize,
    /// Whether a byte-order mark and CRLF are heeded, and characters are kept whole.
    is_text: bool,
    place: Place,
    awaits_mark: bool,
    decoder: Option<Decoder>,
    is_malformed: bool,
    /// What has been read and decoded, of which `start` bytes have been returned.
    buffer: Vec<u8>,
    start: usize,
    ended: bool,
}

impl<R: BufRead> Pieces<R> {
    /// Reads text, however it was saved, in pieces of up to `limit` bytes. The source must stand at
    /// `place`.
    pub fn text(source: R, limit: usize, place: Place) -> Self {
        let (awaits_mark, decoder) = (place.offset == 0, place.utf16.map(decoder));
        Self { is_text: true, awaits_mark, decoder, ..Self::raw(source, limit, place) }
    }

    /// The same for any bytes, of which only the line feeds are taken out.
    pub fn raw(source: R, limit: usize, place: Place) -> Self {
        Self {
            source,
            limit,
            is_text: false,
            place,
            awaits_mark: false,
            decoder: None,
            is_malformed: false,
            buffer: Vec::new(),
            start: 0,
            ended: false,
        }
    }

    /// The place after the last piece that was returned.
    pub fn place(&self) -> Place {
        self.place
    }

    /// Whether the next piece has been read already, so that taking it cannot wait.
    pub fn has_buffered(&self) -> bool {
        self.buffer[self.start..].contains(&b'\n')
    }

    /// The next piece. Malformed UTF-16 is an error of the kind `InvalidData`.
    pub fn read(&mut self) -> io::Result<Option<Piece>> {
        let length = self.buffer_line()?;
        let mut taken = &self.buffer[self.start..][..length];
        if taken.is_empty() {
            return Ok(None);
        }
        let mut bytes = taken.strip_suffix(b"\n").unwrap_or(taken);
        if self.is_text {
            bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
        }
        let is_last = bytes.len() <= self.limit;
        if !is_last {
            let mut cuts = (1..=self.limit).rev().take(if self.is_text { 4 } else { 0 });
            bytes = &bytes[..cuts.find(|cut| begins_character(bytes[*cut])).unwrap_or(self.limit)];
            taken = bytes;
        }
        let (line, is_first) = (self.place.lines + 1, !self.place.mid_line);
        let source_bytes = if self.decoder.is_some() { utf16_len(taken) } else { taken.len() };
        self.place.offset += source_bytes as u64;
        self.place.lines += u64::from(is_last);
        self.place.mid_line = !is_last;
        self.start += taken.len();
        Ok(Some(Piece { line, bytes: bytes.to_vec(), is_first, is_last }))
    }

    /// Reads up to a line feed, the end of the input, or past the limit. Returns the length so far.
    fn buffer_line(&mut self) -> io::Result<usize> {
        let (mut searched, longest) = (0, self.limit.saturating_add(usize::from(self.is_text)));
        loop {
            let unread = &self.buffer[self.start..];
            if let Some(offset) = unread[searched..].iter().position(|byte| *byte == b'\n') {
                return Ok(searched + offset + 1);
            }
            searched = unread.len();
            if searched > longest || self.ended {
                return Ok(searched);
            }
            self.fill()?;
        }
    }

    fn fill(&mut self) -> io::Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        if std::mem::take(&mut self.awaits_mark) {
            return self.read_mark();
        } else if self.is_malformed {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let input = self.source.fill_buf()?;
        let length = input.len();
        if let Some(decoder) = &mut self.decoder {
            let start = self.buffer.len();
            self.buffer.resize(start + 2 * length + 8, 0);
            let output = &mut self.buffer[start..];
            let (result, _, written) =
                decoder.decode_to_utf8_without_replacement(input, output, length == 0);
            self.buffer.truncate(start + written);
            // The lines before the fault are still returned.
            self.is_malformed = result != DecoderResult::InputEmpty;
        } else {
            self.buffer.extend_from_slice(input);
        }
        self.source.consume(length);
        self.ended = length == 0 && !self.is_malformed;
        Ok(())
    }

    /// Reads just as far as the input may still begin with a byte-order mark.
    fn read_mark(&mut self) -> io::Result<()> {
        let mut head = Vec::new();
        while matches!(head[..], [] | [0xEF | 0xFE | 0xFF] | [0xEF, 0xBB]) {
            if self.source.by_ref().take(1).read_to_end(&mut head)? == 0 {
                break;
            }
        }
        let mark_length = Encoding::for_bom(&head).map_or(0, |(_, length)| length);
        self.place.offset = mark_length as u64;
        self.place.utf16 = match head[..] {
            [0xFF, 0xFE] => Some(ByteOrder::LittleEndian),
            [0xFE, 0xFF] => Some(ByteOrder::BigEndian),
            _ => None,
        };
        self.decoder = self.place.utf16.map(decoder);
        self.buffer.extend(&head[mark_length..]);
        Ok(())
    }
}

impl<R> std::fmt::Debug for Pieces<R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Pieces").field("place", &self.place).finish_non_exhaustive()
    }
}

fn decoder(order: ByteOrder) -> Decoder {
    let encoding = if order == ByteOrder::LittleEndian { UTF_16LE } else { UTF_16BE };
    encoding.new_decoder_without_bom_handling()
}

fn begins_character(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

/// The bytes that some UTF-8 took as UTF-16. A character of four bytes took a surrogate pair.
fn utf16_len(utf8: &[u8]) -> usize {
    let starts = utf8.iter().filter(|byte| begins_character(**byte));
    starts.map(|byte| if *byte >= 0xF0 { 4 } else { 2 }).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reading_can_go_on_from_any_place_in_any_encoding() {
        let text = "\u{feff}é𝄞\r\n\r\n1234567é90\r\nlast";
        let utf16 = |encode: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(encode).collect();
        for saved in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let (mut place, mut read) = (Place::default(), Vec::new());
            loop {
                let mut pieces = Pieces::text(&saved[place.offset as usize..], 8, place);
                let Some(piece) = pieces.read().unwrap() else { break };
                read.push((piece.line, String::from_utf8(piece.bytes).unwrap(), piece.is_first));
                place = pieces.place();
            }
            let expected = [
                (1, "é𝄞", true),
                (2, "", true),
                (3, "1234567", true),
                (3, "é90", false),
                (4, "last", true),
            ];
            assert_eq!(read, expected.map(|(line, text, is_first)| (line, text.into(), is_first)));
        }
    }
}
