//! Why a store cannot be opened, read or written.

use std::{io, path::Path};

use bftlog_core::Damage;
use rustix::{
    io::Errno,
    process::{Resource, getrlimit},
};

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
    /// There is no room to bring a store of an earlier format up to date.
    #[error(
        "too little room on the disk to upgrade the store to format 2: that takes {} MiB, and {} MiB \
         are free; nothing was changed, so free some space and start again",
        .needed_bytes.div_ceil(1 << 20),
        .free_bytes >> 20
    )]
    NoRoomToUpgrade {
        /// The room that the upgrade takes while it runs.
        needed_bytes: u64,
        /// The room that there is.
        free_bytes: u64,
    },
    /// What is stored is not what was written.
    #[error("{0}; stop the node and run `bftlog check --repair`")]
    Damaged(Damage),
    /// Something is wanting for now, such as file descriptors or memory. Nothing is damaged.
    #[error("{0}")]
    Unavailable(Damage),
    /// The system refused a read or a write.
    #[error("the store cannot be used: {0}")]
    Io(io::Error),
}

impl From<Damage> for StoreError {
    fn from(damage: Damage) -> Self {
        if damage.is_passing() { Self::Unavailable(damage) } else { Self::Damaged(damage) }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::DiskFull,
            _ => shortage(&error).map_or(Self::Io(error), Self::Unavailable),
        }
    }
}

/// What a failure to read one of the store's files means.
pub(crate) fn unreadable(path: &Path, error: &io::Error) -> Damage {
    let name = name_of(path);
    shortage(error).unwrap_or_else(|| match error.kind() {
        io::ErrorKind::NotFound => Damage::new(format_args!("{name}: it is missing")),
        io::ErrorKind::UnexpectedEof => Damage::new(format_args!("{name}: it is cut short")),
        io::ErrorKind::PermissionDenied => {
            Damage::passing(format_args!("{}: {error}", path.display()))
        }
        _ => Damage::new(format_args!("{name}: {error}")),
    })
}

/// The last part of a path, for messages.
pub(crate) fn name_of(path: &Path) -> impl std::fmt::Display {
    path.file_name().unwrap_or_default().display()
}

/// What the system has run out of, if that is the cause of an error.
fn shortage(error: &io::Error) -> Option<Damage> {
    Some(match Errno::from_io_error(error) {
        Some(Errno::MFILE) => Damage::passing(format_args!(
            "the node is at its limit of {} open files; close some clients, or raise `ulimit -n`",
            getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
        )),
        Some(Errno::NFILE) => Damage::passing("the system is at its limit of open files"),
        Some(Errno::AGAIN) => Damage::passing("the system is at its limit of threads"),
        _ if error.kind() == io::ErrorKind::OutOfMemory => {
            Damage::passing("the system is out of memory")
        }
        _ => return None,
    })
}
