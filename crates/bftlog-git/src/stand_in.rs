//! A Git directory of our own that shares a repository's objects and references, and nothing else.
//!
//! A repository's configuration can name commands for Git to run, and new versions of Git find new
//! occasions: since 2.54 a hook can be named there. Turning off those that we know would never be
//! enough. So every command that touches objects or references runs here, and never sees that file.

use std::{collections::HashMap, fs, io, os::unix::fs::symlink, path::Path};

use tempfile::TempDir;

/// What a repository keeps its data in. `packed-refs` may come into being later.
const SHARED: [&str; 6] = ["objects", "refs", "packed-refs", "reftable", "logs", "shallow"];

/// `settings` are the repository's, by their names in lower case.
pub(crate) fn make(repository: &Path, settings: &HashMap<String, String>) -> io::Result<TempDir> {
    let stand_in = tempfile::Builder::new().prefix("bftlog-git-").tempdir()?;
    for name in SHARED {
        if name == "packed-refs" || repository.join(name).exists() {
            symlink(repository.join(name), stand_in.path().join(name))?;
        }
    }
    fs::write(stand_in.path().join("HEAD"), "ref: refs/heads/main\n")?;
    fs::write(stand_in.path().join("config"), configuration(settings))?;
    Ok(stand_in)
}

/// The few settings that say how the data is kept are carried over, if they are plain words.
fn configuration(settings: &HashMap<String, String>) -> String {
    let is_word = |value: &&str| value.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let setting = |name: &str| settings.get(name).map(String::as_str).filter(is_word);
    let has_work_tree = setting("core.bare") == Some("false");
    let reflogs = setting("core.logallrefupdates").unwrap_or(if has_work_tree { "1" } else { "0" });
    let shared = setting("core.sharedrepository").unwrap_or("umask");
    let storage =
        setting("extensions.refstorage").map(|it| format!("[extensions]\nrefStorage = {it}\n"));
    format!(
        "[core]\nrepositoryFormatVersion = 1\nbare = true\nfsync = all\ncommitGraph = false\n\
         logAllRefUpdates = {reflogs}\nsharedRepository = {shared}\n{}",
        storage.unwrap_or_default()
    )
}
