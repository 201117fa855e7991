//! The messages that a repair has saved but could not store, because they rest on a lost one.
//!
//! They wait in one file, parents first. Before the first message that needs a lost one stands a
//! note that names it. So the node fetches only what was lost, and takes the rest from the file.

use std::{
    fs::{self, File},
    io::{self, BufReader, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use bftlog_core::{Authentic, Message, MessageId, Reference, codec, limits::MAX_LINE_BYTES};
use foldhash::HashSet;

use crate::files::{self, Draft};

const LOST: u8 = 0;
const MESSAGE: u8 = 1;
/// A message whose payload has been overwritten since the file was made.
const WIPED: u8 = 2;
/// The byte for an item's kind, and its length.
const FRAME_BYTES: usize = 5;
/// The file may hold most of a store, so it is searched for erased payloads this much at a time.
const STRETCH_BYTES: u64 = 1 << 20;

/// One item of the file. On disk it is a byte for its kind, its length, and its bytes.
#[derive(Debug)]
pub enum Item {
    /// A message that was lost, and that the next one needs.
    Lost(Reference),
    /// A message that waits. The file has no checksums, so its signature must be checked again.
    Message(Message),
}

/// Reads the file. It stops at the first item that cannot be read or understood.
#[derive(Debug)]
pub struct Waiting {
    input: BufReader<File>,
    offset: u64,
    length: u64,
}

impl Waiting {
    /// Where a store keeps the file.
    pub fn path(store: &Path) -> PathBuf {
        store.join("waiting")
    }

    /// Reads from an offset that [`offset`](Self::offset) gave, or 0. `None` if nothing waits.
    pub fn open(store: &Path, offset: u64) -> io::Result<Option<Self>> {
        let mut file = match File::open(Self::path(store)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other?,
        };
        file.seek(SeekFrom::Start(offset))?;
        Ok(Some(Self { length: file.metadata()?.len(), input: BufReader::new(file), offset }))
    }

    /// Removes the file, once all its messages are stored.
    pub fn remove(store: &Path) -> io::Result<()> {
        fs::remove_file(Self::path(store)).and_then(|()| files::sync_parent(&Self::path(store)))
    }

    /// Whether every item has been read. If the items have stopped short of that, the file is damaged.
    pub fn is_at_end(&self) -> bool {
        self.offset == self.length
    }

    /// About how many more items there are, if they are like the `read` ones. At least 1 unless it is
    /// at its end.
    pub(crate) fn items_left(&self, read: u64) -> u64 {
        let mean = self.offset.checked_div(read).unwrap_or(self.length).max(1);
        self.length.saturating_sub(self.offset).div_ceil(mean)
    }

    /// Where the next item starts.
    pub fn offset(&self) -> u64 {
        self.offset
    }
}

impl Iterator for Waiting {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        Some(match self.next_as_written()? {
            (WIPED, Item::Message(it)) => Item::Message(Message::stub(it.signed_header(), None)),
            (_, item) => item,
        })
    }
}

/// Overwrites the payloads of the erased messages in a stretch of the file that starts at an offset,
/// durably. Returns where the next stretch starts, unless this was the last.
pub(crate) fn wipe(
    store: &Path,
    from: u64,
    is_erased: impl Fn(&Message) -> bool,
) -> io::Result<Option<u64>> {
    let Some(mut items) = Waiting::open(store, from)? else { return Ok(None) };
    let (mut found, mut start) = (Vec::new(), from);
    while start < from + STRETCH_BYTES
        && let Some((_, item)) = items.next_as_written()
    {
        if let Item::Message(message) = item
            && !message.is_erased()
            && is_erased(&message)
        {
            found.push((start, items.offset, message.payload().len()));
        }
        start = items.offset;
    }
    let next = (start >= from + STRETCH_BYTES).then_some(start);
    if found.is_empty() {
        return Ok(next);
    }
    let file = File::options().write(true).open(Waiting::path(store))?;
    // The marks go first, or a power cut could leave what looks like a forged payload.
    found.iter().try_for_each(|(start, ..)| file.write_all_at(&[WIPED], *start))?;
    file.sync_data()?;
    for (_, end, bytes) in found {
        file.write_all_at(&vec![0; bytes], end - bytes as u64)?;
    }
    file.sync_data().map(|()| next)
}

impl Waiting {
    /// The next item with its kind. A wiped message has zeros for its payload.
    fn next_as_written(&mut self) -> Option<(u8, Item)> {
        let mut frame = [0; FRAME_BYTES];
        self.input.read_exact(&mut frame).ok()?;
        let [kind, length @ ..] = frame;
        let length =
            Some(u32::from_le_bytes(length) as usize).filter(|it| *it <= MAX_LINE_BYTES)?;
        let mut bytes = vec![0; length];
        self.input.read_exact(&mut bytes).ok()?;
        let item = match kind {
            LOST => Item::Lost(codec::decode(&bytes).ok()?),
            _ => Item::Message(Message::decode_or_stub(bytes.into()).ok()?),
        };
        self.offset += (frame.len() + length) as u64;
        Some((kind, item))
    }
}

/// Writes the file, which is made only if something waits.
#[derive(Debug)]
pub(crate) struct WaitingWriter {
    path: PathBuf,
    draft: Option<Draft>,
    /// The start of the id of each message that is in the file, or is named there as lost.
    named: HashSet<[u8; 8]>,
    pub(crate) messages: u64,
}

impl WaitingWriter {
    pub(crate) fn new(store: &Path) -> Self {
        Self { path: Waiting::path(store), draft: None, named: HashSet::default(), messages: 0 }
    }

    /// Adds a message whose `missing` parents are not stored.
    pub(crate) fn push(&mut self, message: &Authentic, missing: &[Reference]) -> io::Result<()> {
        let start = |id: MessageId| id.leading();
        for parent in missing {
            if self.named.insert(start(parent.id)) {
                self.write(LOST, &codec::encode(parent))?;
            }
        }
        self.named.insert(start(message.id()));
        self.messages += 1;
        self.write(MESSAGE, message.as_bytes())
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        self.draft.map_or(Ok(()), Draft::finish)
    }

    fn write(&mut self, kind: u8, bytes: &[u8]) -> io::Result<()> {
        let draft = match &mut self.draft {
            Some(draft) => draft,
            None => self.draft.insert(Draft::create(self.path.clone())?),
        };
        let parts = [&[kind][..], &(bytes.len() as u32).to_le_bytes(), bytes];
        parts.into_iter().try_for_each(|part| draft.write_all(part))
    }
}
