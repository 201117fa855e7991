//! Why a node cannot start, or a request cannot be met.

use std::{
    fmt::Display,
    io,
    path::{Path, PathBuf},
};

use bftlog_client::{ErrorCode, Refusal};
use bftlog_core::Damage;
use bftlog_store::StoreError;

/// A node cannot start or go on, or its home cannot be worked on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another process has the home.
    #[error(
        "a node is already running in {}; stop it with `bftlog stop` in that --home, or use another",
        .0.display()
    )]
    HomeInUse(PathBuf),
    /// A file or directory cannot be read, written or understood.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// Which one.
        path: PathBuf,
        /// What is wrong with it, and what to do.
        cause: String,
    },
    /// A line of the configuration, or of another such file, is wrong.
    #[error("{}, line {line}: {cause}", path.display())]
    #[non_exhaustive]
    Config {
        /// The file.
        path: PathBuf,
        /// Counted from 1.
        line: usize,
        /// What is wrong with it, and what to write.
        cause: String,
    },
    /// A setting or an address is wrong, or a key cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// The store cannot be opened.
    #[error(transparent)]
    #[non_exhaustive]
    Store(
        #[doc(hidden)]
        #[from]
        StoreError,
    ),
    /// The network cannot start.
    #[error(transparent)]
    #[non_exhaustive]
    Network(
        #[doc(hidden)]
        #[from]
        bftlog_net::StartError,
    ),
    /// The node has met a fault of its own.
    #[error("the node failed with an internal error; nothing that it acknowledged is lost")]
    Internal,
}

impl Error {
    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        Self::File { path: path.into(), cause: cause.to_string() }
    }

    /// An error on the line of a file's `text` that has the byte at `offset`.
    pub(crate) fn at_offset(path: &Path, text: &str, offset: usize, cause: String) -> Self {
        let line = 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        Self::Config { path: path.into(), line, cause }
    }
}

/// Names the file that an operation failed on.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T, Error>;
}

impl<T, E: Display> At<T> for Result<T, E> {
    fn at(self, path: &Path) -> Result<T, Error> {
        self.map_err(|cause| Error::file(path, cause))
    }
}

/// Why a request on the control socket ends without a result.
#[derive(Debug, Clone)]
pub(crate) enum Failure {
    Refused(Refusal),
    /// Also to be remembered, for `status`.
    Damaged(Damage),
    /// There is nobody left to tell.
    Disconnected,
    /// The page has no room for the next item of a list. The client gets it, and asks for the rest.
    PageFull,
}

pub(crate) fn refuse(code: ErrorCode, message: impl ToString) -> Failure {
    Failure::Refused(Refusal::new(code, message))
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Damage> for Failure {
    fn from(damage: Damage) -> Self {
        Self::Damaged(damage)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Damaged(damage) => Self::Damaged(damage),
            StoreError::DiskFull => refuse(ErrorCode::DISK_FULL, error),
            _ => refuse(ErrorCode::STORE, error),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Store(error) => error.into(),
            other => refuse(ErrorCode::STORE, other),
        }
    }
}

/// The only I/O that a request does without naming a file is on its own socket.
impl From<io::Error> for Failure {
    fn from(_: io::Error) -> Self {
        Self::Disconnected
    }
}
