//! How messages and their names look to people.

use std::fmt::Display;

use anyhow::Result;
use bftlog_client::{MessageRecord, Reference};

use super::{Output, Span, Table, count, shorten};

/// The digits that stand for a key or an id. Commands take them back as a prefix.
const DIGITS: usize = 8;
/// A payload's share of a terminal's line. A pipe gets all of it.
const PAYLOAD_COLUMNS: usize = 72;

/// The start of a key, an id or a digest.
pub(crate) fn short(hex: impl Display) -> String {
    format!("{hex:.DIGITS$}")
}

/// `AUTHOR:SEQ`.
pub(crate) fn place(message: Reference) -> String {
    format!("{}:{}", short(message.author), message.seq)
}

/// `AUTHOR:SEQ:ID`.
pub(crate) fn reference(message: Reference) -> String {
    short(message)
}

/// A payload on one line of at most about so many columns.
pub(crate) fn preview(payload: &[u8], columns: usize) -> String {
    match str::from_utf8(payload) {
        Ok(text) => shorten(text, columns),
        Err(_) => format!("({} of binary data)", count(payload.len() as u64, "byte")),
    }
}

impl Output {
    /// A payload as the last cell of a row.
    pub(crate) fn payload_cell(&self, payload: &[u8]) -> Span {
        match str::from_utf8(payload) {
            Ok(text) if !self.is_terminal() => Span::plain(text),
            _ => Span::plain(preview(payload, PAYLOAD_COLUMNS)),
        }
    }
}

/// A table with a row for each message.
#[derive(Debug)]
pub(crate) struct MessageTable(Table<4>);

impl MessageTable {
    pub(crate) fn new() -> Self {
        Self(Table::new([("MESSAGE", DIGITS + 5), ("ID", DIGITS), ("DEPS", 0), ("PAYLOAD", 0)]))
    }

    pub(crate) fn row(&mut self, out: &mut Output, message: &MessageRecord) -> Result<()> {
        let cells = [
            Span::plain(place(message.reference())),
            Span::dim(short(message.id)),
            Span::dim(message.deps.len()),
            out.payload_cell(&message.payload),
        ];
        self.0.row(out, cells)
    }
}
