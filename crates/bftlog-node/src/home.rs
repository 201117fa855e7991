//! The directory in which a node lives.

use std::{
    fs::{self, File, OpenOptions, TryLockError},
    io,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use bftlog_store::files;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{Error, error::At};

/// The version of the JSON files in a home.
const FORMAT: u64 = 1;

/// The directory that holds a node's configuration, keys, store and control socket.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Home(PathBuf);

/// Proof that no other process works on a home. The system releases it when the process dies.
#[derive(Debug)]
pub(crate) struct Lock(File);

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u64,
    #[serde(flatten)]
    contents: T,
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

    pub(crate) fn store_path(&self) -> PathBuf {
        self.join("store")
    }

    pub(crate) fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Creates the home if need be, and takes it.
    pub(crate) fn lock(&self) -> Result<Lock, Error> {
        files::create_directory(&self.0).at(&self.0)?;
        let path = self.join("lock");
        let mut options = OpenOptions::new();
        let file =
            options.write(true).create(true).truncate(false).mode(0o600).open(&path).at(&path)?;
        match file.try_lock() {
            Ok(()) => Ok(Lock(file)),
            Err(TryLockError::WouldBlock) => Err(Error::HomeInUse(self.0.clone())),
            Err(TryLockError::Error(error)) => Err(Error::file(&path, error)),
        }
    }

    /// Reads one of the home's JSON files. The inner error says why it cannot be understood.
    pub(crate) fn read_json<T: DeserializeOwned>(
        &self,
        name: &str,
    ) -> Result<Option<serde_json::Result<T>>, Error> {
        #[derive(Deserialize)]
        struct Anything {}
        let path = self.join(name);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.at(&path)?,
        };
        if let Ok(Versioned { format, contents: Anything {} }) = serde_json::from_slice(&bytes)
            && format > FORMAT
        {
            let cause =
                format_args!("it has format version {format}, of a later release; upgrade bftlog");
            return Err(Error::file(&path, cause));
        }
        Ok(Some(serde_json::from_slice(&bytes).map(|it: Versioned<T>| it.contents)))
    }

    pub(crate) fn write_json<T: Serialize>(&self, name: &str, contents: &T) -> Result<(), Error> {
        let path = self.join(name);
        let text =
            serde_json::to_string_pretty(&Versioned { format: FORMAT, contents }).at(&path)?;
        files::replace(&path, format!("{text}\n").as_bytes()).at(&path)
    }
}

impl Drop for Lock {
    /// Closing the file is not enough while a child that was just forked still shares it.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}
