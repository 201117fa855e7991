//! Pieces of text that are safe to print.

use std::{fmt::Display, fmt::Write};

use anstyle::{AnsiColor, Style};
use bftlog_client::text::printable;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Text in one style, with its control characters escaped.
#[derive(Debug, Clone, Default)]
pub(crate) struct Span {
    text: String,
    style: Style,
    /// The spaces that follow it, unless it ends the line.
    padding: usize,
}

impl Span {
    pub(crate) fn styled(style: Style, text: impl Display) -> Self {
        Self { text: printable(&text.to_string()), style, padding: 0 }
    }

    pub(crate) fn plain(text: impl Display) -> Self {
        Self::styled(Style::new(), text)
    }

    pub(crate) fn bold(text: impl Display) -> Self {
        Self::styled(Style::new().bold(), text)
    }

    pub(crate) fn dim(text: impl Display) -> Self {
        Self::styled(Style::new().dimmed(), text)
    }

    pub(crate) fn good(text: impl Display) -> Self {
        Self::styled(AnsiColor::Green.on_default(), text)
    }

    pub(crate) fn doubtful(text: impl Display) -> Self {
        Self::styled(AnsiColor::Yellow.on_default(), text)
    }

    pub(crate) fn bad(text: impl Display) -> Self {
        Self::styled(AnsiColor::Red.on_default(), text)
    }

    /// Fills it up to so many columns.
    pub(crate) fn padded(self, columns: usize) -> Self {
        Self { padding: columns.saturating_sub(self.width()), ..self }
    }

    /// Cuts it short, with an ellipsis, if it is wider than so many columns.
    pub(super) fn clipped(self, columns: usize) -> Self {
        match columns {
            _ if self.width() <= columns => self,
            0 => Self::default(),
            _ => Self { text: shorten(&self.text, columns - 1), ..self },
        }
    }

    /// The columns that its text takes.
    pub(crate) fn width(&self) -> usize {
        self.text.width()
    }
}

/// As much of a line as fits in so many columns.
pub(super) fn clip(
    spans: impl IntoIterator<Item = Span>,
    mut columns: usize,
) -> impl Iterator<Item = Span> {
    spans.into_iter().map(move |span| {
        let room = columns;
        columns = columns.saturating_sub(span.width() + span.padding);
        span.clipped(room)
    })
}

/// One line, with its ending.
pub(super) fn render(spans: impl IntoIterator<Item = Span>, colour: bool) -> String {
    let (mut line, mut owed) = (String::new(), 0);
    for Span { text, style, padding } in spans {
        if !text.is_empty() {
            let style = if colour { style } else { Style::new() };
            let spaces = std::mem::take(&mut owed);
            write!(line, "{:spaces$}{style}{text}{style:#}", "").expect("a string has room");
        }
        owed += padding;
    }
    line + "\n"
}

/// The text with its control characters escaped, and cut short where it is wider than `columns`.
pub(crate) fn shorten(text: &str, columns: usize) -> String {
    let (mut short, mut width) = (String::new(), 0);
    for c in text.chars() {
        let piece = printable(c.encode_utf8(&mut [0; 4]));
        // A combining mark counts too, or a pile of them would have no end.
        width += piece.chars().map(|c| c.width().unwrap_or(0).max(1)).sum::<usize>();
        if width > columns {
            return short + "…";
        }
        short += &piece;
    }
    short
}

/// `1 message`, `2 messages`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padding_counts_columns_and_never_ends_a_line() {
        let spans = [Span::bad("日本").padded(6), Span::plain("x").padded(4), Span::plain("")];
        assert_eq!(render(spans, false), "日本  x\n");
    }

    #[test]
    fn the_only_escape_sequences_are_those_of_the_style() {
        assert_eq!(render([Span::bad("\x1b[2J")], true), "\x1b[31m\\u{1b}[2J\x1b[0m\n");
    }

    #[test]
    fn shortening_splits_no_escape_and_bounds_combining_marks() {
        assert_eq!(shorten("abc", 3), "abc");
        assert_eq!(shorten("ab\x1bc", 5), "ab…");
        assert_eq!(shorten(&"\u{301}".repeat(100), 2), "\u{301}\u{301}…");
    }
}
