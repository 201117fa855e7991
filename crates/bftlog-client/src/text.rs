//! Reads text as people save it: with a byte-order mark, in UTF-16, with CRLF, with no final newline.
//!
//! Bundles, proofs, keys and configuration all come through here.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

/// Input that cannot be read as text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// The source failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The line is over the limit. Nothing after it is read.
    #[error("line {line} is longer than the limit of {limit} bytes")]
    TooLong {
        /// Counted from 1.
        line: u64,
        /// In bytes.
        limit: usize,
    },
    /// The line is in some legacy code page, or damaged. The next line can still be read.
    #[error("line {0} is not valid UTF-8; save the file as UTF-8")]
    NotUtf8(u64),
    /// The input has a mark for UTF-16, and breaks its rules. Nothing after it is read.
    #[error("line {0} is not valid UTF-16")]
    NotUtf16(u64),
    /// The input may be UTF-16 without a mark, UTF-32, or no text at all. Nothing is read.
    #[error("line 1 holds zero bytes, as UTF-16 without a byte-order mark does; save it as UTF-8")]
    ZeroBytes,
}

/// The lines of a text, numbered from 1 and without their endings, in bounded memory.
///
/// It never waits for more input than the next line needs, so it suits a pipe.
#[derive(Debug)]
pub struct Lines<R> {
    source: R,
    limit: usize,
    encoding: Option<Transcoding>,
    /// UTF-8 that has been read, of which `start` bytes have been returned.
    buffer: Vec<u8>,
    start: usize,
    line: u64,
    ended: bool,
}

enum Transcoding {
    None,
    Utf16 { decoder: Decoder, malformed: bool },
}

impl std::fmt::Debug for Transcoding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if matches!(self, Self::None) { "UTF-8" } else { "UTF-16" })
    }
}

impl<R: BufRead> Lines<R> {
    /// Reads lines of up to `limit` bytes.
    pub fn new(source: R, limit: usize) -> Self {
        Self { source, limit, encoding: None, buffer: vec![], start: 0, line: 0, ended: false }
    }

    /// Whether the next line has been read already, so that taking it cannot wait.
    pub fn has_buffered(&self) -> bool {
        self.buffer[self.start..].contains(&b'\n')
    }

    fn next_line(&mut self) -> Result<Option<(u64, String)>, TextError> {
        let mut searched = 0;
        let length = loop {
            let unread = &self.buffer[self.start..];
            if let Some(offset) = unread[searched..].iter().position(|byte| *byte == b'\n') {
                break searched + offset + 1;
            }
            searched = unread.len();
            if searched > self.limit.saturating_add(1) || self.ended {
                break searched;
            }
            self.fill()?;
        };
        if length == 0 {
            return Ok(None);
        }
        self.line += 1;
        let line = &self.buffer[self.start..][..length];
        self.start += length;
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        if line.len() > self.limit {
            return Err(TextError::TooLong { line: self.line, limit: self.limit });
        } else if self.line == 1 && line.contains(&0) {
            return Err(TextError::ZeroBytes);
        }
        let text = String::from_utf8(line.to_vec()).map_err(|_| TextError::NotUtf8(self.line))?;
        Ok(Some((self.line, text)))
    }

    fn fill(&mut self) -> Result<(), TextError> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let Some(encoding) = &mut self.encoding else { return self.read_mark() };
        if matches!(encoding, Transcoding::Utf16 { malformed: true, .. }) {
            return Err(TextError::NotUtf16(self.line + 1));
        }
        let input = self.source.fill_buf()?;
        let length = input.len();
        match encoding {
            Transcoding::None => self.buffer.extend_from_slice(input),
            Transcoding::Utf16 { decoder, malformed } => {
                let start = self.buffer.len();
                self.buffer.resize(start + 2 * length + 8, 0);
                let output = &mut self.buffer[start..];
                let (result, _, written) =
                    decoder.decode_to_utf8_without_replacement(input, output, length == 0);
                self.buffer.truncate(start + written);
                *malformed = result != DecoderResult::InputEmpty;
                if *malformed {
                    return Ok(());
                }
            }
        }
        self.source.consume(length);
        self.ended = length == 0;
        Ok(())
    }

    /// Reads just as far as the input may still begin with a byte-order mark.
    fn read_mark(&mut self) -> Result<(), TextError> {
        let mut head = Vec::new();
        while matches!(head[..], [] | [0xEF | 0xFE | 0xFF] | [0xEF, 0xBB]) {
            if self.source.by_ref().take(1).read_to_end(&mut head)? == 0 {
                break;
            }
        }
        let (encoding, mark_length) = Encoding::for_bom(&head).unwrap_or((UTF_8, 0));
        self.buffer.extend(&head[mark_length..]);
        self.encoding = Some(if encoding == UTF_8 {
            Transcoding::None
        } else {
            let decoder = encoding.new_decoder_without_bom_handling();
            Transcoding::Utf16 { decoder, malformed: false }
        });
        Ok(())
    }
}

impl<R: BufRead> Iterator for Lines<R> {
    type Item = Result<(u64, String), TextError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_line();
        if !matches!(next, Ok(_) | Err(TextError::NotUtf8(_))) {
            (self.ended, self.start) = (true, self.buffer.len());
        }
        next.transpose()
    }
}

/// Reads a whole text of up to `limit` bytes, with every line ending in a plain newline.
pub fn read(source: impl Read, limit: usize) -> Result<String, TextError> {
    let mut text = String::new();
    for line in Lines::new(io::BufReader::new(source), limit) {
        text.extend([line?.1.as_str(), "\n"]);
        if text.len() > limit {
            let cause = format!("it is longer than the limit of {limit} bytes");
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause).into());
        }
    }
    Ok(text)
}

/// Text that is safe to print: control characters, and those that reorder or hide their
/// neighbours, are written as escapes.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let disguises = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || disguises {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(bytes: &[u8], chunk: usize) -> Vec<Result<String, String>> {
        let lines = Lines::new(io::BufReader::with_capacity(chunk, bytes), 16);
        lines.map(|line| line.map(|it| it.1).map_err(|error| error.to_string())).collect()
    }

    fn utf16(text: &str, encode: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(encode).collect()
    }

    #[test]
    fn every_way_of_saving_a_text_gives_the_same_lines() {
        let expected = ["é𝄞", "", "last"].map(|line| Ok(line.to_string()));
        let marked = "\u{feff}é𝄞\r\n\r\nlast\r\n";
        let (little, big) = (utf16(marked, u16::to_le_bytes), utf16(marked, u16::to_be_bytes));
        for saved in
            ["é𝄞\n\nlast\n".as_bytes(), "é𝄞\n\nlast".as_bytes(), marked.as_bytes(), &little, &big]
        {
            for chunk in [1, 2, 3, 64] {
                assert_eq!(lines(saved, chunk), expected);
            }
        }
    }

    #[test]
    fn a_line_in_a_legacy_code_page_is_named_and_the_next_is_still_read() {
        let error = Err(TextError::NotUtf8(2).to_string());
        assert_eq!(lines(b"a\ncaf\xe9\nb", 64), [Ok("a".into()), error, Ok("b".into())]);
    }

    #[test]
    fn utf16_that_is_unmarked_or_cut_short_is_refused_by_name() {
        assert_eq!(
            lines(&utf16("a\nb", u16::to_le_bytes), 64),
            [Err(TextError::ZeroBytes.to_string())]
        );
        let cut = &utf16("\u{feff}a\nb", u16::to_le_bytes)[..7];
        assert_eq!(lines(cut, 64), [Ok("a".into()), Err(TextError::NotUtf16(2).to_string())]);
    }

    #[test]
    fn an_endless_line_is_refused_without_being_read() {
        let mut lines = Lines::new(io::BufReader::new(io::repeat(b'x')), 16);
        assert!(matches!(lines.next(), Some(Err(TextError::TooLong { line: 1, limit: 16 }))));
        assert!(lines.next().is_none());
    }

    #[test]
    fn a_line_of_exactly_the_limit_passes_with_either_ending() {
        assert_eq!(lines(b"0123456789abcdef\r\n", 1), [Ok("0123456789abcdef".into())]);
    }

    #[test]
    fn control_characters_become_escapes_and_other_text_stays() {
        assert_eq!(printable("é\x1b[2J\n\u{9b}\u{202e}'"), r"é\u{1b}[2J\n\u{9b}\u{202e}'");
    }
}
