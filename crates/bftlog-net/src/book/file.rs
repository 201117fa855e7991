//! The address book on disk.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    mem,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use futures::FutureExt;
use libp2p::PeerId;
use serde::{Deserialize, Serialize};
use tokio::task::{JoinHandle, spawn_blocking};

use super::Book;
use crate::{
    address,
    backoff::Backoff,
    limits::{BOOK_SAVE_MILLIS, MAX_BOOK_BYTES},
    scope::Scope,
};

const VERSION: u32 = 1;

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    version: u32,
    peers: Vec<Record>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    id: String,
    proven: Option<String>,
    advertised: Vec<String>,
}

/// Writes the book soon after it changes, off the swarm task and one write at a time.
pub(crate) struct BookFile {
    path: PathBuf,
    writing: Option<JoinHandle<io::Result<()>>>,
    not_before: Instant,
    backoff: Backoff,
}

impl BookFile {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path, writing: None, not_before: Instant::now(), backoff: Backoff::default() }
    }

    /// The book only saves time, so one that cannot be read is no reason not to start.
    pub(crate) fn load(&self) -> Book {
        read(&self.path).unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                let error = error.to_string();
                tracing::warn!(path = ?self.path, error, "ignoring the address book");
            }
            Book::default()
        })
    }

    pub(crate) fn save_if_due(&mut self, book: &mut Book, now: Instant) {
        if let Some(outcome) = self.writing.as_mut().and_then(FutureExt::now_or_never) {
            self.finished(book, outcome.unwrap_or_else(|error| Err(error.into())));
        }
        if self.writing.is_none() && self.not_before <= now && self.backoff.is_due(now) {
            self.begin(book);
        }
    }

    pub(crate) async fn save(&mut self, book: &mut Book) {
        self.wait(book).await;
        self.begin(book);
        self.wait(book).await;
    }

    fn begin(&mut self, book: &mut Book) {
        if mem::take(&mut book.changed) {
            let (path, contents) = (self.path.clone(), contents(book));
            self.writing = Some(spawn_blocking(move || write(&path, &contents)));
            self.not_before = Instant::now() + Duration::from_millis(BOOK_SAVE_MILLIS);
        }
    }

    async fn wait(&mut self, book: &mut Book) {
        if let Some(writing) = self.writing.take() {
            self.finished(book, writing.await.unwrap_or_else(|error| Err(error.into())));
        }
    }

    fn finished(&mut self, book: &mut Book, outcome: io::Result<()>) {
        self.writing = None;
        let Err(error) = outcome else { return self.backoff.reset() };
        if self.backoff.failures() == 0 {
            tracing::warn!(path = ?self.path, %error, "cannot save the address book");
        }
        self.backoff.fail(Instant::now());
        book.changed = true;
    }
}

fn contents(book: &Book) -> Contents {
    let peers = book.entries.iter().map(|(peer, entry)| Record {
        id: peer.to_string(),
        proven: entry.proven.as_ref().map(ToString::to_string),
        advertised: entry.advertised.iter().map(ToString::to_string).collect(),
    });
    Contents { version: VERSION, peers: peers.collect() }
}

fn read(path: &Path) -> io::Result<Book> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BOOK_BYTES as u64).read_to_end(&mut bytes)?;
    let Versioned { version } = serde_json::from_slice(&bytes)?;
    if version != VERSION {
        return Err(io::Error::other(format!("it has version {version}, not {VERSION}")));
    }
    let mut book = Book::default();
    for record in serde_json::from_slice::<Contents>(&bytes)?.peers {
        let peer: PeerId = record.id.parse().map_err(io::Error::other)?;
        let parse = |text: &String| address::complete(text.parse().ok()?, peer);
        book.advertise(peer, record.advertised.iter().filter_map(parse).collect(), Scope::Loopback);
        if let Some(address) = record.proven.as_ref().and_then(parse) {
            book.prove(peer, address);
        }
    }
    book.changed = false;
    Ok(book)
}

/// A kill at any moment leaves the old book or the new one.
fn write(path: &Path, contents: &Contents) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    // A draft left by a kill may be there. If it cannot be removed, creating ours reports that.
    _ = fs::remove_file(&draft);
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(&serde_json::to_vec_pretty(contents)?)?;
    file.sync_all()?;
    fs::rename(draft, path)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;
    use crate::book::tests::at;

    #[tokio::test]
    async fn a_saved_book_is_for_its_owner_only_and_reads_back() {
        let home = tempfile::tempdir().unwrap();
        let mut file = BookFile::new(home.path().join("peers.json"));
        fs::write(home.path().join("peers.json.new"), "left by a kill").unwrap();
        let (mut book, peer) = (file.load(), PeerId::random());
        book.prove(peer, at("example", peer));
        book.advertise(peer, vec![at("10.0.0.1", peer)], Scope::Private);
        file.save(&mut book).await;

        assert_eq!(fs::metadata(&file.path).unwrap().permissions().mode() & 0o777, 0o600);
        let addresses: Vec<_> = file.load().entries[&peer].addresses(false).cloned().collect();
        assert_eq!(addresses, [at("example", peer), at("10.0.0.1", peer)]);
    }

    #[test]
    fn a_damaged_or_newer_book_is_ignored_for_a_reason() {
        let home = tempfile::tempdir().unwrap();
        let file = BookFile::new(home.path().join("peers.json"));
        for (text, reason) in [(r#"{"version":1,"pe"#, "EOF"), (r#"{"version":2}"#, "version 2")] {
            fs::write(&file.path, text).unwrap();
            assert!(read(&file.path).is_err_and(|error| error.to_string().contains(reason)));
            assert!(file.load().is_empty());
        }
    }
}
