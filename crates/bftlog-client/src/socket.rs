//! Where the control socket is.

use std::{
    fs::{self, DirBuilder, File},
    hash::{BuildHasher, RandomState},
    io,
    os::{
        fd::AsRawFd,
        unix::fs::{DirBuilderExt, symlink},
    },
    path::{self, Path, PathBuf},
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
    if path.as_os_str().len() <= MAX_ADDRESS_BYTES {
        return open(&path);
    }
    if !Path::new("/proc/self/fd").exists() {
        return through_link(directory, |link| open(&link.join(name)));
    }
    let directory = File::open(directory)?;
    open(&PathBuf::from(format!("/proc/self/fd/{}/{name}", directory.as_raw_fd())))
}

/// Gives `directory` a short name for a moment, where no other user can change what that leads to.
/// It is not under `TMPDIR`, which is itself long on macOS.
fn through_link<T>(directory: &Path, open: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let private = PathBuf::from(format!("/tmp/bftlog-{:016x}", RandomState::new().hash_one(0)));
    DirBuilder::new().mode(0o700).create(&private).map_err(|error| {
        io::Error::other(format!(
            "the path is too long for a socket, and /tmp is of no use: {error}"
        ))
    })?;
    let link = private.join("home");
    let opened =
        path::absolute(directory).and_then(|it| symlink(it, &link)).and_then(|()| open(&link));
    _ = fs::remove_file(link);
    _ = fs::remove_dir(private);
    opened
}
