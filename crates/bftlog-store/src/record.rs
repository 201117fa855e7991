//! The bytes of one record in a segment.
//!
//! ```text
//! marker  checksum  head length  payload length | head | payload  checksum
//! ```
//!
//! The *head* holds flags, the entry and the message's signed header. The first checksum covers it
//! and the two lengths, and the second covers the payload alone, so that a payload can be lost
//! without its header. The *marker* is a random number of the store's, which no author knows. So no
//! payload can pass for a record when a scan looks for the next one after damage.
//!
//! A payload that has been *wiped* is all zeros, and has its checksum inverted. A message that has come
//! as a stub lies whole in the head.

use std::sync::Arc;

use bftlog_core::{Dependencies, Entry, EntryKind, MessageId, Position, payload_in};
use bytes::{Buf, Bytes};

/// The four numbers before the head.
pub(crate) const FRAME_BYTES: usize = 16;
const CHECKSUM_BYTES: usize = 4;

/// The kinds of record, by number. One with no entry holds a [`Fact`](crate::facts::Fact).
const KINDS: [Option<EntryKind>; 6] = {
    use EntryKind::{Branch, Erasure, Evidence, Fork, Trunk};
    [Some(Trunk), Some(Branch), Some(Evidence), Some(Fork), None, Some(Erasure)]
};
const KIND_MASK: u8 = 0x0f;
const OPENS_COMMIT: u8 = 0x40;
const CLOSES_COMMIT: u8 = 0x80;

/// Milliseconds since 1970. It is 0 for a message that was stored before format 2.
pub(crate) type Arrival = u64;

/// Whether a record is the first of its commit, and whether it is the last.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Edges {
    pub(crate) opens: bool,
    pub(crate) closes: bool,
}

/// A record, as far as its head tells.
#[derive(Debug, Clone)]
pub(crate) struct Head {
    pub(crate) edges: Edges,
    /// `None` for a fact.
    pub(crate) entry: Option<Entry>,
    pub(crate) arrival: Arrival,
    /// The *body* is the rest of the head and the payload: a whole message, a note or a fact.
    body_start: usize,
    payload_start: usize,
    /// The size of the whole record.
    pub(crate) length: usize,
}

/// Appends a record.
pub(crate) fn encode(
    out: &mut Vec<u8>,
    marker: u32,
    edges: Edges,
    entry: Option<(&Entry, Arrival)>,
    body: &[u8],
) {
    let start = out.len();
    out.extend_from_slice(&[0; FRAME_BYTES]);
    let kind = KINDS.iter().position(|kind| *kind == entry.map(|(entry, _)| entry.kind));
    let flags = (u8::from(edges.opens) * OPENS_COMMIT) | (u8::from(edges.closes) * CLOSES_COMMIT);
    out.push(flags | kind.expect("every kind is listed") as u8);
    let mut payload: &[u8] = &[];
    if let Some((entry, arrival)) = entry {
        encode_entry(out, entry, arrival);
        if !entry.kind.is_note() {
            payload = payload_in(body).unwrap_or_default();
        }
    }
    out.extend_from_slice(&body[..body.len() - payload.len()]);

    let record = &mut out[start..];
    let lengths = [record.len() - FRAME_BYTES, payload.len()].map(|it| (it as u32).to_le_bytes());
    record[8..FRAME_BYTES].copy_from_slice(lengths.as_flattened());
    let checksum = crc32fast::hash(&record[8..]);
    record[..8].copy_from_slice([marker, checksum].map(u32::to_le_bytes).as_flattened());
    crate::pages::seal(payload, out);
}

/// What takes the place of a payload of this size, and of its checksum.
pub(crate) fn wiped_payload(bytes: usize) -> Vec<u8> {
    let mut wiped = vec![0; bytes];
    wiped.extend((!crc32fast::hash(&wiped)).to_le_bytes());
    wiped
}

impl Head {
    /// The size of the frame and the head together, from the frame. `None` if it is no frame.
    pub(crate) fn size(mut frame: &[u8], marker: u32) -> Option<usize> {
        let [found, _checksum, length] = [(); 3].map(|()| frame.try_get_u32_le().ok());
        Some(FRAME_BYTES + length.filter(|_| found == Some(marker))? as usize)
    }

    /// Reads the frame and the head, which fill `bytes`. `None` if they are not what was written.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut rest = bytes;
        let [_marker, checksum, _length, payload_bytes] = [(); 4].map(|()| rest.get_u32_le());
        if crc32fast::hash(&bytes[8..]) != checksum {
            return None;
        }
        let flags = rest.try_get_u8().ok()?;
        let (entry, arrival) = match *KINDS.get(usize::from(flags & KIND_MASK))? {
            None => (None, 0),
            Some(kind) => {
                decode_entry(&mut rest, kind).map(|(entry, arrival)| (Some(entry), arrival))?
            }
        };
        Some(Self {
            edges: Edges { opens: flags & OPENS_COMMIT != 0, closes: flags & CLOSES_COMMIT != 0 },
            entry,
            arrival,
            body_start: bytes.len() - rest.len(),
            payload_start: bytes.len(),
            length: bytes.len() + payload_bytes as usize + CHECKSUM_BYTES,
        })
    }

    pub(crate) fn body_bytes(&self) -> usize {
        self.length - CHECKSUM_BYTES - self.body_start
    }

    /// The part of the body that is in the head, as a range of the record.
    pub(crate) fn body_without_payload(&self) -> std::ops::Range<usize> {
        self.body_start..self.payload_start
    }

    /// Where the payload lies in the file, if the record starts at this offset.
    pub(crate) fn payload_at(&self, offset: u64) -> std::ops::Range<u64> {
        offset + self.payload_start as u64..offset + (self.length - CHECKSUM_BYTES) as u64
    }

    /// Whether the payload of this whole record has been wiped.
    pub(crate) fn is_wiped(&self, record: &[u8]) -> bool {
        let bytes = self.length - CHECKSUM_BYTES - self.payload_start;
        bytes > 0 && record[self.payload_start..] == wiped_payload(bytes)
    }

    /// The body, out of the whole record. `None` if the payload is not what was written.
    pub(crate) fn body(&self, record: &Bytes) -> Option<Bytes> {
        let (payload, checksum) = record[self.payload_start..].split_last_chunk()?;
        let is_sound = crc32fast::hash(payload) == u32::from_le_bytes(*checksum);
        is_sound.then(|| record.slice(self.body_start..self.length - CHECKSUM_BYTES))
    }
}

/// Other positions are written as distances back, of which 0 is none. The authors in the list of
/// latest dependencies are each counted on from the one before.
fn encode_entry(out: &mut Vec<u8>, entry: &Entry, arrival: Arrival) {
    let back = |position: Position| entry.position.get() - position.get();
    let (direct, latest) =
        entry.deps.as_ref().map_or((&[][..], &[][..]), |deps| (&deps.direct, &deps.latest));
    out.extend_from_slice(entry.id.as_bytes());
    let mut put = |number: u64| put_number(out, number);
    let numbers = [entry.position.get(), entry.author.get(), entry.seq, entry.depth, arrival];
    let links = [entry.prev, entry.jump, entry.earlier].map(|link| link.map_or(0, back));
    let counts = [direct.len() as u64, latest.len() as u64];
    numbers.into_iter().chain(links).chain(counts).for_each(&mut put);
    direct.iter().for_each(|dep| put(back(*dep)));
    let mut previous = 0;
    for (author, dep) in latest {
        put(author.get() - std::mem::replace(&mut previous, author.get()));
        put(back(*dep));
    }
}

fn decode_entry(bytes: &mut &[u8], kind: EntryKind) -> Option<(Entry, Arrival)> {
    let id = MessageId::from_bytes(bytes.split_off(..32)?.try_into().ok()?);
    let mut numbers = [0; 10];
    for number in &mut numbers {
        *number = take_number(bytes)?;
    }
    let [position, author, seq, depth, arrival, prev, jump, earlier, direct, latest] = numbers;
    let back = |distance| Position::new(position.checked_sub(distance)?).filter(|_| distance > 0);

    let mut deps = Dependencies::default();
    deps.direct.reserve_exact(bytes.len().min(direct as usize));
    deps.latest.reserve_exact(bytes.len().min(latest as usize));
    for _ in 0..direct {
        deps.direct.push(back(take_number(bytes)?)?);
    }
    let mut previous = 0u64;
    for _ in 0..latest {
        previous = previous.checked_add(take_number(bytes)?)?;
        deps.latest.push((Position::new(previous)?, back(take_number(bytes)?)?));
    }
    let entry = Entry {
        position: Position::new(position)?,
        kind,
        author: Position::new(author)?,
        seq,
        id,
        depth,
        prev: back(prev),
        jump: back(jump),
        earlier: back(earlier),
        deps: (direct > 0).then(|| Arc::new(deps)),
    };
    Some((entry, arrival))
}

/// Seven bits to a byte, the lowest first. The high bit says that more follow.
fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
