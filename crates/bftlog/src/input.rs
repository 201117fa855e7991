//! The files that commands read, where `-` is standard input.

use std::{
    ffi::OsString,
    fmt,
    fs::File,
    io::{self, BufReader, Read},
    path::PathBuf,
};

use anyhow::{Context, Result};
use bftlog_client::text;

/// What a pipe holds, so that one read can empty it.
const BUFFER_BYTES: usize = 64 * 1024;

pub(crate) type Reader = BufReader<Box<dyn Read + Send>>;

/// A file, or standard input.
#[derive(Debug, Clone)]
pub(crate) enum Input {
    Stdin,
    File(PathBuf),
}

impl Input {
    pub(crate) fn open(&self) -> Result<Reader> {
        let source: Box<dyn Read + Send> = match self {
            Self::Stdin => Box::new(io::stdin()),
            Self::File(path) => Box::new(File::open(path).with_context(|| self.unreadable())?),
        };
        Ok(BufReader::with_capacity(BUFFER_BYTES, source))
    }

    /// The whole text, however it was saved.
    pub(crate) fn text(&self, limit: usize) -> Result<String> {
        text::read(self.open()?, limit).with_context(|| self.unreadable())
    }

    /// The bytes as they are, or none if there are more than `limit`.
    pub(crate) fn bytes(&self, limit: usize) -> Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        let mut source = self.open()?.take(limit as u64 + 1);
        source.read_to_end(&mut bytes).with_context(|| self.unreadable())?;
        Ok((bytes.len() <= limit).then_some(bytes))
    }

    fn unreadable(&self) -> String {
        format!("cannot read {self}")
    }
}

impl From<OsString> for Input {
    fn from(argument: OsString) -> Self {
        if argument == "-" { Self::Stdin } else { Self::File(argument.into()) }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("standard input"),
            Self::File(path) => path.display().fmt(f),
        }
    }
}
