//! The directory in which a node lives.

mod handover;
mod obstacles;

use std::{
    fs::{self, File, OpenOptions, TryLockError},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use bftlog_client::text;
use bftlog_store::{StoreError, files, limits::DISK_RESERVE_BYTES};
use rustix::{
    fs::{Access, FallocateFlags, access, fallocate},
    io::Errno,
    process::geteuid,
};
use serde::{Serialize, de::DeserializeOwned};

use self::handover::Handover;
use crate::{
    Error,
    error::At,
    format::{self, Versioned},
};

/// A file that only takes up room: enough for the store to open, and for the guard to be saved.
const RESERVE: &str = "reserve";
const RESERVE_BYTES: u64 = 2 << 20;

/// The directory that holds a node's configuration, keys, store and control socket.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Home(PathBuf);

/// Proof that no other process works on a home. The system releases it when the process dies.
#[derive(Debug)]
pub(crate) struct Lock {
    file: File,
    handover: Option<Handover>,
}

impl Home {
    /// The home at this path. Nothing is created yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// `bftlog` in the user's data directory, if the user has one.
    pub fn default_path() -> Option<PathBuf> {
        Some(dirs::data_dir()?.join("bftlog"))
    }

    /// The directory.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Where its configuration is, if it has any.
    pub fn config_path(&self) -> PathBuf {
        self.join("config.toml")
    }

    /// Checks that neither the path nor the kind or owner of a file keeps this user from running a
    /// node here. It changes nothing.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error> {
        self.obstacles().into_iter().next().map_or(Ok(()), Err)
    }

    /// Whether it is the home of another user, such as a service, to which this one cannot write.
    #[doc(hidden)]
    pub fn is_anothers(&self) -> bool {
        let is_anothers = |it: fs::Metadata| it.is_dir() && it.uid() != geteuid().as_raw();
        access(&self.0, Access::WRITE_OK) == Err(Errno::ACCESS)
            && self.0.metadata().map_or(true, is_anothers)
    }

    pub(crate) fn obstacles(&self) -> Vec<Error> {
        obstacles::of_directory(&self.0).map_or_else(|| obstacles::of_files(&self.0), |it| vec![it])
    }

    pub(crate) fn store_path(&self) -> PathBuf {
        self.join("store")
    }

    pub(crate) fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Creates the home if need be, and takes it.
    pub(crate) fn lock(&self) -> Result<Lock, Error> {
        obstacles::of_directory(&self.0).map_or(Ok(()), Err)?;
        files::create_directory(&self.0).at(&self.0)?;
        let handover = Handover::begin(&self.0);
        let path = self.join("lock");
        let file = owner_only().create(true).truncate(false).open(&path).at(&path)?;
        match file.try_lock() {
            // A key or a guard that was put in place just before a kill may not be durable yet.
            Ok(()) => files::sync_parent(&path).map(|()| Lock { file, handover }).at(&self.0),
            Err(TryLockError::WouldBlock) => Err(Error::HomeInUse(self.0.clone())),
            Err(TryLockError::Error(error)) => Err(Error::file(&path, error)),
        }
    }

    /// Keeps a node from starting while the home is read. It changes nothing, so it also works on a
    /// read-only mount. A home with no lock file has never had a node, or is a backup.
    pub(crate) fn lock_for_reading(&self) -> Result<Option<Lock>, Error> {
        let path = self.join("lock");
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.at(&path)?,
        };
        match file.try_lock_shared() {
            Ok(()) => Ok(Some(Lock { file, handover: None })),
            Err(TryLockError::WouldBlock) => Err(Error::HomeInUse(self.0.clone())),
            Err(TryLockError::Error(error)) => Err(Error::file(&path, error)),
        }
    }

    /// Reads one of the home's JSON files. The inner error says why it cannot be understood.
    pub(crate) fn read_json<T: DeserializeOwned>(
        &self,
        name: &str,
    ) -> Result<Option<serde_json::Result<T>>, Error> {
        let path = self.join(name);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.at(&path)?,
        };
        // Someone may have mended the file in an editor that adds a byte-order mark, or saves UTF-16.
        let bytes = text::read(&bytes[..], usize::MAX).map_or(bytes, String::into_bytes);
        format::require_known(&path, &bytes)?;
        Ok(Some(serde_json::from_slice(&bytes).map(|it: Versioned<T>| it.contents)))
    }

    pub(crate) fn write_json<T: Serialize>(&self, name: &str, contents: &T) -> Result<(), Error> {
        let path = self.join(name);
        let text = serde_json::to_string_pretty(&Versioned::new(contents)).at(&path)?;
        let write = || Ok(files::replace(&path, format!("{text}\n").as_bytes())?);
        self.with_reserve(write).map_err(|error| match error {
            StoreError::Io(cause) => Error::file(&path, cause),
            other => other.into(),
        })
    }

    /// Runs `write`, and on a full disk once more in the room that the reserve gives up.
    pub(crate) fn with_reserve<T>(
        &self,
        mut write: impl FnMut() -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        match write() {
            Err(StoreError::DiskFull) if fs::remove_file(self.join(RESERVE)).is_ok() => write(),
            outcome => outcome,
        }
    }

    /// Sets room aside if there is plenty, for when another program has filled the disk.
    pub(crate) fn keep_reserve(&self) {
        let path = self.join(RESERVE);
        if files::free_space(&self.0).is_ok_and(|free| free >= DISK_RESERVE_BYTES)
            && let Ok(file) = owner_only().create(true).truncate(false).open(&path)
            && fallocate(&file, FallocateFlags::empty(), 0, RESERVE_BYTES).is_err()
        {
            _ = fs::remove_file(path);
        }
    }
}

fn owner_only() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    options
}

impl Drop for Lock {
    /// Closing the file is not enough while a child that was just forked still shares it.
    fn drop(&mut self) {
        drop(self.handover.take());
        _ = self.file.unlock();
    }
}
