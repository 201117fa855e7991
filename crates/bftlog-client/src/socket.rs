//! Where the control socket is.

use std::{
    fs::File,
    io,
    os::fd::AsRawFd,
    path::{Path, PathBuf},
};

/// The socket's name within a home.
pub const FILE_NAME: &str = "control.sock";

/// The longest path that a Unix socket's address holds on every system.
const MAX_ADDRESS_BYTES: usize = 103;

/// Calls `open` with an address for the socket `name` in `directory`, however long their path is.
pub fn with_address<T>(
    directory: &Path,
    name: &str,
    open: impl FnOnce(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let path = directory.join(name);
    if path.as_os_str().len() <= MAX_ADDRESS_BYTES || !cfg!(target_os = "linux") {
        return open(&path);
    }
    let directory = File::open(directory)?;
    open(&PathBuf::from(format!("/proc/self/fd/{}/{name}", directory.as_raw_fd())))
}
