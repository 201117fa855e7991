//! The crate's public face: the replica of `bftlog_core::crdt`, in a directory.

use std::{
    fs::{File, TryLockError},
    io,
    path::Path,
};

use bftlog_core::{
    Network,
    crdt::{Error, Replica, Storage},
};

use crate::{DiskJournal, Store, files};

/// The storage of a replica on disk. Each change is on stable storage when its method returns.
#[derive(Debug)]
pub struct Disk {
    store: Store,
    /// After the store, so that it is released once the store has closed.
    _lock: Lock,
}

#[derive(Debug)]
struct Lock(File);

/// Opens the replica in a directory, or makes an empty one there.
///
/// It fails if the directory is open already, in any process, or holds another network's messages.
///
/// A node notices when its home is a copy or a restored backup, and then refuses to sign. Here that
/// is up to you: appending to a replica that lacks the key's newest message forks its log.
pub fn open(directory: impl AsRef<Path>, network: Network) -> Result<Replica<Disk>, Error> {
    // The names are those in a node's home, so that the lock also keeps this and a node apart.
    let directory = directory.as_ref();
    let lock = Lock::take(directory).map_err(|error| {
        storage(io::Error::new(error.kind(), format!("{}: {error}", directory.display())))
    })?;
    let store = Store::open(&directory.join("store"), &network).map_err(storage)?;
    Ok(Replica::over(Disk { store, _lock: lock }, network))
}

impl Storage for Disk {
    type Journal = DiskJournal;

    fn state(&self) -> &bftlog_core::Replica<DiskJournal> {
        self.store.replica()
    }

    fn state_mut(&mut self) -> &mut bftlog_core::Replica<DiskJournal> {
        self.store.replica_mut()
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.store.commit().map(drop).map_err(storage)
    }
}

impl Lock {
    fn take(directory: &Path) -> io::Result<Self> {
        files::create_directory(directory)?;
        let file = File::options().append(true).create(true).open(directory.join("lock"))?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::Error(error)) => Err(error),
            Err(TryLockError::WouldBlock) => {
                Err(io::Error::new(io::ErrorKind::ResourceBusy, "the replica is open already"))
            }
        }
    }
}

impl Drop for Lock {
    /// Closing the file is not enough while a child that was just forked still shares it.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

fn storage(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::Storage(error.into())
}
