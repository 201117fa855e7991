//! How authors, and the messages in their logs, are called in what is printed.

use std::collections::HashMap;

use bftlog_client::{Author, Client, Error, ErrorCode, Reference, api};
use unicode_width::UnicodeWidthStr;

use super::{message::short, span::shorten};

/// A longer name is cut short on a terminal, where it would crowd out the other columns.
const NAME_COLUMNS: usize = 20;

/// The node's local names. An author without one goes by the start of its key.
#[derive(Debug, Default)]
pub(crate) struct Names(HashMap<Author, String>);

impl Names {
    pub(super) fn fetch(client: &mut Client, on_terminal: bool) -> Result<Self, Error> {
        let names = match client.collect(&api::Names::default()) {
            // The node is of an earlier release.
            Err(error) if error.code() == Some(ErrorCode::UNKNOWN_METHOD) => Vec::new(),
            names => names?,
        };
        let columns = if on_terminal { NAME_COLUMNS } else { usize::MAX };
        Ok(Self(names.into_iter().map(|it| (it.author, shorten(&it.name, columns))).collect()))
    }

    /// The author's name, if it has one.
    pub(crate) fn of(&self, author: Author) -> Option<&str> {
        self.0.get(&author).map(String::as_str)
    }

    /// The columns that keep a table of authors in line, whichever of them come.
    pub(crate) fn widest(&self) -> usize {
        self.0.values().map(|name| name.width()).max().unwrap_or(0).min(NAME_COLUMNS + 1)
    }

    /// `AUTHOR`.
    pub(crate) fn author(&self, author: Author) -> String {
        self.of(author).map_or_else(|| short(author), Into::into)
    }

    /// `AUTHOR:SEQ`.
    pub(crate) fn place(&self, message: Reference) -> String {
        format!("{}:{}", self.author(message.author), message.seq)
    }

    /// `AUTHOR:SEQ:ID`.
    pub(crate) fn reference(&self, message: Reference) -> String {
        format!("{}:{}", self.place(message), short(message.id))
    }

    /// A key, or the start of one, with the author's name after it if it has one.
    pub(crate) fn beside(&self, key: impl std::fmt::Display, author: Author) -> String {
        self.of(author).map_or_else(|| key.to_string(), |name| format!("{key} ({name})"))
    }
}
