//! The file in which a feed remembers how far it has come.

use std::{
    fs::{File, TryLockError},
    os::unix::ffi::OsStrExt,
    path::{self, Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use bftlog_client::{Payload, limits::MAX_REQUEST_BYTES};
use bftlog_node::format::{self, Versioned};
use bftlog_store::files;
use serde::{Deserialize, Serialize};

use super::mark::Mark;
use crate::input::Input;

/// A batch fits in a request, and the rest of a bookmark is small.
const MAX_BOOKMARK_BYTES: usize = 2 * MAX_REQUEST_BYTES;

/// A bookmark that this process alone may move.
#[derive(Debug)]
pub(super) struct Bookmark {
    path: PathBuf,
    /// The file that is fed, for whoever looks into the bookmark.
    fed: String,
    _lock: File,
}

/// What a bookmark holds.
#[derive(Debug, Deserialize)]
pub(super) struct Saved {
    pub(super) mark: Mark,
    pub(super) pending: Option<Pending>,
}

/// Lines from before the mark, which the node may not have stored yet.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Pending {
    /// An idempotency key for this batch alone.
    pub(super) key: String,
    /// The length of the node's own log before the batch was first sent.
    pub(super) own_seq: u64,
    pub(super) payloads: Vec<Payload>,
    /// Whom it was to be sealed for, so that a later run without `--to` does not publish it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) to: Option<Vec<String>>,
}

impl Pending {
    pub(super) fn new(own_seq: u64, payloads: Vec<Payload>, to: Option<Vec<String>>) -> Self {
        Self { key: format!("feed-{:032x}", rand::random::<u128>()), own_seq, payloads, to }
    }
}

impl Bookmark {
    /// Takes the bookmark at `chosen`, or else the one in the home for the file `fed` and the
    /// key that signs it.
    pub(super) fn open(
        chosen: Option<&Path>,
        home: &Path,
        fed: &Path,
        signer: Option<&str>,
    ) -> Result<(Self, Option<Saved>)> {
        let fed = one_spelling(fed).with_context(|| format!("cannot read {}", fed.display()))?;
        let path = chosen.map_or_else(|| in_home(home, &fed, signer), |path| Ok(path.into()))?;
        let lock_path = path.with_added_extension("lock");
        let lock = File::create(&lock_path).with_context(|| unwritable(&lock_path))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another `bftlog append` is feeding {} already; stop it first", fed.display())
            }
            locked => locked.with_context(|| unwritable(&lock_path))?,
        }
        let saved = path.try_exists()?.then(|| load(&path)).transpose()?;
        Ok((Self { path, fed: fed.display().to_string(), _lock: lock }, saved))
    }

    /// Replaces the bookmark, durably and in one step.
    pub(super) fn save(&self, mark: &Mark, pending: Option<&Pending>) -> Result<()> {
        let saved = serde_json::json!({ "file": self.fed, "mark": mark, "pending": pending });
        let saved = serde_json::to_string(&Versioned::new(saved))?;
        files::replace(&self.path, format!("{saved}\n").as_bytes())
            .with_context(|| unwritable(&self.path))
    }
}

/// The same path, from whichever directory it is given. A link in its last part is not followed,
/// because rotation may point it elsewhere.
fn one_spelling(file: &Path) -> std::io::Result<PathBuf> {
    let file = path::absolute(file)?;
    match (file.parent(), file.file_name()) {
        (Some(directory), Some(name)) => Ok(directory.canonicalize()?.join(name)),
        _ => Ok(file),
    }
}

fn in_home(home: &Path, fed: &Path, signer: Option<&str>) -> Result<PathBuf> {
    if !home.is_dir() {
        return Err(bftlog_client::Error::NotRunning(home.into()).into());
    }
    let directory = home.join("feeds");
    files::create_directory(&directory).with_context(|| unwritable(&directory))?;
    let mut subject = blake3::Hasher::new();
    subject.update(fed.as_os_str().as_bytes());
    if let Some(signer) = signer.map(str::trim).filter(|signer| *signer != "me") {
        subject.update(&[0]).update(signer.as_bytes());
    }
    Ok(directory.join(format!("{:.16}.json", subject.finalize().to_hex())))
}

fn load(path: &Path) -> Result<Saved> {
    let text = Input::File(path.into()).text(MAX_BOOKMARK_BYTES)?;
    format::require_known(path, text.as_bytes())?;
    serde_json::from_str(&text).with_context(|| {
        format!(
            "{} is not a cursor file of `append`; without it, every line is appended again",
            path.display()
        )
    })
}

fn unwritable(path: &Path) -> String {
    format!("cannot write {}; choose another place with --cursor-file", path.display())
}
