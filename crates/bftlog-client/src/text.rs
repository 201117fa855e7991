//! Reads text as people save it: with a byte-order mark, in UTF-16, with CRLF, with no final newline.
//!
//! Bundles, proofs, keys and configuration all come through here.

mod pieces;

use std::io::{self, BufRead, Read};

pub use self::pieces::{Piece, Pieces, Place};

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

impl TextError {
    /// An error that [`Pieces::read`] has met at this place.
    pub fn at(place: Place, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => Self::NotUtf16(place.lines + 1),
            _ => Self::Io(error),
        }
    }
}

impl Piece {
    /// Its bytes, if they are text.
    pub fn into_text(self) -> Result<String, TextError> {
        if self.line == 1 && self.bytes.contains(&0) {
            return Err(TextError::ZeroBytes);
        }
        String::from_utf8(self.bytes).map_err(|_| TextError::NotUtf8(self.line))
    }
}

/// The lines of a text, numbered from 1 and without their endings, in bounded memory.
///
/// It never waits for more input than the next line needs, so it suits a pipe.
#[derive(Debug)]
pub struct Lines<R> {
    pieces: Pieces<R>,
    limit: usize,
    ended: bool,
}

impl<R: BufRead> Lines<R> {
    /// Reads lines of up to `limit` bytes.
    pub fn new(source: R, limit: usize) -> Self {
        Self { pieces: Pieces::text(source, limit, Place::default()), limit, ended: false }
    }

    /// Whether the next line has been read already, so that taking it cannot wait.
    pub fn has_buffered(&self) -> bool {
        !self.ended && self.pieces.has_buffered()
    }
}

impl<R: BufRead> Iterator for Lines<R> {
    type Item = Result<(u64, String), TextError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let next = match self.pieces.read().transpose()? {
            Err(error) => Err(TextError::at(self.pieces.place(), error)),
            Ok(Piece { line, is_last: false, .. }) => {
                Err(TextError::TooLong { line, limit: self.limit })
            }
            Ok(piece @ Piece { line, .. }) => piece.into_text().map(|text| (line, text)),
        };
        self.ended = !matches!(next, Ok(_) | Err(TextError::NotUtf8(_)));
        Some(next)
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
