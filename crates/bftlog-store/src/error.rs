//! Why a store cannot be opened or written.

use std::io;

use bftlog_core::Damage;

/// A store cannot be opened or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The store was written by a later release.
    #[error(
        "the store has format version {found}, and this release reads up to version {known}; \
         upgrade bftlog"
    )]
    NewerFormat {
        /// The store's version.
        found: u64,
        /// The newest that this release knows.
        known: u64,
    },
    /// The store holds another network's messages.
    #[error(
        "the store is of network {found:?}, not {wanted:?}; name that network, or use another home"
    )]
    OtherNetwork {
        /// The store's network.
        found: String,
        /// The one that was asked for.
        wanted: String,
    },
    /// There is no room for the commit.
    #[error("the disk is full; free some space, and writing resumes by itself")]
    DiskFull,
    /// What is stored is not what was written.
    #[error("{0}; stop the node and run `bftlog check --repair`")]
    Damaged(#[from] Damage),
    /// The system refused a read or a write.
    #[error("the store cannot be used: {0}")]
    Io(io::Error),
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::DiskFull,
            _ => Self::Io(error),
        }
    }
}

impl From<sled::Error> for StoreError {
    fn from(error: sled::Error) -> Self {
        use io::ErrorKind::{InvalidData, UnexpectedEof};
        match error {
            sled::Error::Io(error) if !matches!(error.kind(), UnexpectedEof | InvalidData) => {
                error.into()
            }
            sled::Error::Corruption { .. } => Damage::new("a page fails its checksum").into(),
            other => Damage::new(other).into(),
        }
    }
}

impl From<StoreError> for Damage {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Damaged(damage) => damage,
            StoreError::Io(error) => Self::new(error),
            other => Self::new(other),
        }
    }
}
