//! Reads the messages of a bundle.

use std::{fmt, io::BufRead, iter::Peekable};

use anyhow::{Result, anyhow, bail};
use bftlog_client::{
    Message,
    text::{Lines, TextError},
};
use bftlog_core::{json::BundleHeader, limits::MAX_LINE_BYTES};
use serde::de::IgnoredAny;

/// A place in a bundle.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    line: u64,
    column: Option<usize>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        self.column.map_or(Ok(()), |column| write!(f, ", column {column}"))
    }
}

/// The messages of a bundle, or of several that were joined, in bounded memory.
pub(super) struct Bundle<R: BufRead> {
    lines: Peekable<Lines<R>>,
    /// The number of the last line that was taken.
    line: u64,
    network: String,
}

impl<R: BufRead> Bundle<R> {
    /// Reads the first line, which must name this network.
    pub(super) fn open(source: R, network: String) -> Result<Self> {
        let lines = Lines::new(source, MAX_LINE_BYTES).peekable();
        let mut bundle = Self { lines, line: 0, network };
        let Some(first) = bundle.next_line().transpose()? else { bail!("it is empty") };
        bundle
            .check_first_line(&first)
            .map_err(|cause| anyhow!("line {}: {cause}", bundle.line))?;
        Ok(bundle)
    }

    fn check_first_line(&self, text: &str) -> Result<(), String> {
        let expected = || {
            let line = serde_json::to_string(&BundleHeader::new(&self.network));
            format!(
                "a bundle is one JSON object a line, first {}",
                line.expect("a header always encodes")
            )
        };
        match (Kind::of(text), serde_json::from_str::<BundleHeader>(text)) {
            (Kind::Proof, _) => Err("this is a proof; check it with `bftlog verify`".into()),
            (Kind::Other, _) if text.contains('\r') => {
                Err("lines end in carriage returns alone; save it with LF or CRLF endings".into())
            }
            (Kind::Other, _) => Err(format!("this is not a bundle; {}", expected())),
            (Kind::FirstLine, Err(error)) => Err(format!("{}; {}", cause(&error), expected())),
            (Kind::FirstLine, Ok(header)) if header.network == self.network => Ok(()),
            (Kind::FirstLine, Ok(header)) => Err(format!(
                "the bundle is of the network {:?}, and this node is on {:?}",
                header.network, self.network
            )),
        }
    }

    /// Passes over blank lines, and says whether there is another.
    fn has_more(&mut self) -> bool {
        let is_blank = |line: &Result<(u64, String), _>| {
            line.as_ref().is_ok_and(|(_, text)| text.trim_start_matches(is_filler).is_empty())
        };
        while self.lines.next_if(is_blank).is_some() {
            self.line += 1;
        }
        self.lines.peek().is_some()
    }

    fn next_line(&mut self) -> Option<Result<String, TextError>> {
        self.has_more();
        let line = self.lines.next()?;
        self.line += 1;
        // Where files were joined, each may have brought its byte-order mark.
        Some(line.map(|(_, text)| text.strip_prefix('\u{feff}').map(Into::into).unwrap_or(text)))
    }
}

impl<R: BufRead> Iterator for Bundle<R> {
    type Item = (Place, Result<Message, String>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let line = self.next_line()?;
            let mut place = Place { line: self.line, column: None };
            let text = match line {
                Ok(text) => text,
                Err(error) => return Some((place, Err(unreadable(&error)))),
            };
            let cause = match serde_json::from_str(&text) {
                Ok(message) => return Some((place, Ok(message))),
                Err(error) if error.is_eof() && !self.has_more() => {
                    "the last line is cut short, so the bundle is truncated".into()
                }
                Err(error) if error.is_eof() => "the line is cut short".into(),
                Err(error) if Kind::of(&text) == Kind::Other => {
                    place.column = Some(error.column()).filter(|column| *column > 0);
                    cause(&error)
                }
                Err(_) => match self.check_first_line(&text) {
                    Ok(()) => continue,
                    Err(cause) => cause,
                },
            };
            return Some((place, Err(cause)));
        }
    }
}

/// What a line that is no message looks like.
#[derive(PartialEq, Eq)]
enum Kind {
    FirstLine,
    Proof,
    Other,
}

impl Kind {
    fn of(text: &str) -> Self {
        #[derive(serde::Deserialize)]
        struct Marks {
            bftlog: Option<IgnoredAny>,
            fork: Option<IgnoredAny>,
        }
        match serde_json::from_str(text) {
            Ok(Marks { bftlog: Some(_), fork: Some(_) }) => Self::Proof,
            Ok(Marks { bftlog: Some(_), fork: None }) => Self::FirstLine,
            _ => Self::Other,
        }
    }
}

fn is_filler(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}'
}

/// The error without its own place, which would always be on line 1.
fn cause(error: &serde_json::Error) -> String {
    let place = format!(" at line {} column {}", error.line(), error.column());
    error.to_string().trim_end_matches(&place).into()
}

fn unreadable(error: &TextError) -> String {
    match error {
        TextError::NotUtf8(_) => "the line is not valid UTF-8".into(),
        TextError::TooLong { limit, .. } => {
            format!("the line is longer than the limit of {limit} bytes; nothing after it was read")
        }
        other => format!("{other}; nothing after it was read"),
    }
}
