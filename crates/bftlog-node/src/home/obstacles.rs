//! What about a home's path or its files would keep a node from starting, in an operator's words.
//!
//! The system's own errors mislead here. A link to a disk that is not mounted gives "file exists", a
//! named pipe gives no error at all, and a file behind a dead link looks as if it had never been made.

use std::{
    fs::{self, Metadata},
    io::ErrorKind,
    os::unix::fs::MetadataExt,
    path::Path,
};

use bftlog_client::socket;
use rustix::{
    fs::{Access, AtFlags, CWD, accessat},
    io::Errno,
};

use crate::Error;

/// The files that a node reads at its start, if they are there.
const READ: [&str; 5] = ["author.key", "node.key", "guard.json", "policy.json", "names.json"];
const ENTER_AND_WRITE: Access = Access::EXEC_OK.union(Access::WRITE_OK);

/// What keeps this user from working in the directory, or from creating it.
pub(super) fn of_directory(home: &Path) -> Option<Error> {
    let named = home.ancestors().filter(|path| !path.as_os_str().is_empty());
    let nearest = named.chain([Path::new(".")]).find(|path| path.symlink_metadata().is_ok())?;
    let cause = fault(nearest, true, ENTER_AND_WRITE).map(|cause| match nearest == home {
        true => cause,
        false => format!("it cannot be reached or made, because of {}: {cause}", nearest.display()),
    });
    let cause = cause.or_else(|| match home.symlink_metadata().err()? {
        error if error.kind() != ErrorKind::NotFound => {
            Some(format!("{error}; use another --home"))
        }
        _ if nearest == Path::new(".") && home.starts_with("~") => {
            Some("no shell has expanded the `~`; write the path in full".into())
        }
        _ => None,
    });
    Some(Error::file(home, cause?))
}

/// What is wrong with the files in a home that is itself sound.
pub(super) fn of_files(home: &Path) -> Vec<Error> {
    let needs = READ.map(|name| (name, false, Access::READ_OK)).into_iter();
    let needs = needs.chain([("lock", false, Access::WRITE_OK), ("store", true, ENTER_AND_WRITE)]);
    let found = needs.filter_map(|(name, is_directory, access)| {
        Some(Error::file(&home.join(name), fault(&home.join(name), is_directory, access)?))
    });
    let socket = home.join(socket::FILE_NAME);
    let in_the_way = socket.symlink_metadata().is_ok_and(|it| it.is_dir());
    let in_the_way = in_the_way.then(|| Error::file(&socket, "it is a directory; move it away"));
    found.chain(in_the_way).collect()
}

/// What is wrong with a path, if there is anything at it.
fn fault(path: &Path, is_directory: bool, access: Access) -> Option<String> {
    path.symlink_metadata().ok()?;
    let metadata = match path.metadata() {
        Ok(metadata) => metadata,
        Err(error) => {
            let target = fs::read_link(path).ok()?;
            let why = match error.kind() {
                ErrorKind::NotFound => "which does not exist; is a disk not mounted?".into(),
                _ => format!("which cannot be followed: {error}"),
            };
            return Some(format!("it is a link to {}, {why}", target.display()));
        }
    };
    if is_directory && !metadata.is_dir() {
        return Some("it is not a directory; move it away, or use another --home".into());
    } else if !is_directory && !metadata.is_file() {
        return Some("it is not a plain file; move it away".into());
    }
    match accessat(CWD, path, access, AtFlags::EACCESS) {
        Err(Errno::ROFS) => Some("it is on a read-only file system; mount that for writing".into()),
        Err(Errno::ACCESS) => Some(denial(&metadata, access)),
        _ => None,
    }
}

fn denial(metadata: &Metadata, access: Access) -> String {
    let (owner, user) = (metadata.uid(), rustix::process::geteuid().as_raw());
    let verb = if access.contains(Access::WRITE_OK) { "write to" } else { "read" };
    if owner == user {
        format!("permission is denied to {verb} it; run `chmod u+rwX` on it")
    } else {
        format!(
            "permission is denied to {verb} it, as it belongs to user {owner} and this is user \
             {user}; run bftlog as the home's owner, or change the owner with `chown`"
        )
    }
}
