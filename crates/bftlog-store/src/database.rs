//! A sled database, behind the few operations that the store needs and sled's traps.

use std::{
    fs::{self, File},
    io,
    panic::{self, AssertUnwindSafe},
    path::Path,
    thread,
    time::{Duration, Instant},
};

use bftlog_core::Damage;

use crate::{StoreError, files};

/// sled puts a page of over 128 KiB in a file of its own. A page holds up to 17 values.
pub(crate) const PIECE_BYTES: usize = 6000;
const CACHE_BYTES: u64 = 1 << 20;
/// sled's lock on its file can outlive the database, until a thread of its pool lets go.
const LOCK_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Database(Option<sled::Db>);

impl Database {
    /// Opens the database in a directory, or makes one there. Either way sled writes to it.
    pub(crate) fn open(path: &Path) -> Result<Self, StoreError> {
        files::create_directory(path)?;
        wait_for_lock(&files::open_for_writing(&path.join("db"))?)?;
        // sled mistakes a snapshot that it did not finish writing for a corrupt one.
        for name in files::names_in(path)?.iter().filter(|name| name.ends_with(".generating")) {
            fs::remove_file(path.join(name))?;
        }
        let config = sled::Config::new().path(path).cache_capacity(CACHE_BYTES);
        guarded(|| Ok(Self(Some(config.flush_every_ms(None).open()?))))
    }

    pub(crate) fn with<T>(
        &self,
        work: impl FnOnce(&sled::Db) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        guarded(|| work(self.0.as_ref().expect("it is open until it is dropped")))
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // sled panics in `drop` if its last sync fails.
        _ = panic::catch_unwind(AssertUnwindSafe(|| drop(self.0.take())));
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

/// On some damage sled panics where it should fail.
fn guarded<T>(work: impl FnOnce() -> Result<T, StoreError>) -> Result<T, StoreError> {
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    outcome.unwrap_or_else(|_| Err(Damage::new("sled cannot read it").into()))
}

fn wait_for_lock(file: &File) -> io::Result<()> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        match file.try_lock() {
            Ok(()) => return file.unlock(),
            Err(fs::TryLockError::WouldBlock) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(1));
            }
            Err(fs::TryLockError::WouldBlock) => {
                return Err(io::Error::other("another process has it open"));
            }
            Err(fs::TryLockError::Error(error)) => return Err(error),
        }
    }
}
