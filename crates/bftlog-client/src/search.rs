//! What `grep` means, for the node and for a command that filters events in the same way.

use regex::bytes::{Regex, RegexBuilder};

/// A search takes time in proportion to the text times the size of the compiled pattern.
const MAX_COMPILED_BYTES: usize = 4 << 20;

/// A regular expression that is looked for in payloads, in time linear in their length.
#[derive(Debug, Clone)]
pub struct Pattern(Regex);

/// Text that is no regular expression, or too large a one.
#[derive(Debug, thiserror::Error)]
#[error("the pattern cannot be used: {0}")]
pub struct PatternError(String);

impl Pattern {
    /// As in `grep`, `^` and `$` match at the ends of each line.
    pub fn new(text: &str) -> Result<Self, PatternError> {
        let mut builder = RegexBuilder::new(text);
        builder.multi_line(true).crlf(true).size_limit(MAX_COMPILED_BYTES);
        builder.build().map(Self).map_err(|error| {
            // A drawing of the place comes before the cause, on several lines.
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default();
            PatternError(cause.trim_start_matches("error: ").into())
        })
    }

    /// The pattern as it was given.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// Whether it matches anywhere in a payload. A byte that is not UTF-8 also counts as a
    /// character, or `GET.*400` would miss a line with Latin-1 in it.
    pub fn is_in(&self, payload: &[u8]) -> bool {
        self.0.is_match(payload)
            || (str::from_utf8(payload).is_err()
                && self.0.is_match(String::from_utf8_lossy(payload).as_bytes()))
    }
}
