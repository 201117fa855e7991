//! What a notary signs, and the part of it that a receipt carries.

use std::{
    ops::RangeInclusive,
    time::{Duration, SystemTime},
};

use super::merkle;
use crate::{
    Author, Damage, Digest, Entry, Header, Journal, Link, Message, Position, Reference,
    SignedHeader, chain, codec,
};

/// The most messages that one acknowledgement newly covers. Making a receipt reads that many
/// entries for each notary, however long the log, and a path has at most 12 hashes.
pub const MAX_COVERED: u32 = 4096;
/// Milliseconds since 1970 up to the year 6429, which every language can hold and print.
const MAX_CLOCK_MS: u64 = (1 << 47) - 1;
/// It has a line feed, so that no line of text is an acknowledgement's payload.
const LABEL: [u8; 16] = *b"\0bftlog ack 1\r\n\0";

/// The payload of an acknowledgement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Statement {
    /// Who says so. With this, a copy of the payload in another log is no acknowledgement.
    notary: Author,
    clock_ms: u64,
    /// How many messages are newly covered.
    pub(super) count: u32,
    /// The root of the hash tree over those.
    pub(super) root: Digest,
}

impl Statement {
    /// What a notary says at this time of the messages that it newly covers.
    pub fn new(notary: Author, time: SystemTime, covered: &[Reference]) -> Self {
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let clock_ms = since_1970.as_millis().min(MAX_CLOCK_MS.into()) as u64;
        let (root, _) = merkle::root_and_path(covered, 0);
        Self { notary, clock_ms, count: covered.len() as u32, root }
    }

    /// The statement that a payload would be in an author's log, if any.
    pub fn decode(author: Author, payload: &[u8]) -> Option<Self> {
        let (notary, clock_ms, count, root) = codec::decode(payload.strip_prefix(&LABEL)?).ok()?;
        Some(Self { notary, clock_ms, count, root })
            .filter(|it| notary == author && it.is_in_range())
    }

    /// The statement of a message, if that is an acknowledgement.
    pub fn of(message: &Message) -> Option<Self> {
        let Header { author, deps, .. } = message.header();
        Self::decode(*author, &message.payload()).filter(|_| !deps.is_empty())
    }

    /// The same for a stored message. Most are told apart by their entry alone.
    pub(super) fn at(journal: &impl Journal, position: Position) -> Result<Option<Self>, Damage> {
        if direct_deps(&journal.entry(position)?).is_empty() {
            return Ok(None);
        }
        Ok(Self::of(&journal.message(position)?))
    }

    /// The payload.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(&(LABEL, self.notary, self.clock_ms, self.count, self.root))
    }

    fn is_in_range(&self) -> bool {
        self.clock_ms <= MAX_CLOCK_MS && (1..=MAX_COVERED).contains(&self.count)
    }
}

/// Whether the chain that ends in `tip` begins with an acknowledgement. Only such a chain covers
/// anything, so an ordinary author that is listed in a quorum by mistake settles nothing.
pub fn is_notary_chain(journal: &impl Journal, tip: Link) -> Result<bool, Damage> {
    let Some(first) = chain::ancestor(journal, tip, 1)? else { return Ok(false) };
    Ok(Statement::at(journal, first.position)?.is_some())
}

pub(super) fn direct_deps(entry: &Entry) -> Vec<Position> {
    entry.parents().skip(entry.prev.iter().len()).collect()
}

/// The messages with these numbers in the chain that ends in `tip`, oldest first.
pub(super) fn references(
    journal: &impl Journal,
    author: Author,
    tip: Link,
    seqs: RangeInclusive<u64>,
) -> Result<Vec<Reference>, Damage> {
    let mut next = chain::ancestor(journal, tip, *seqs.end())?.map(|link| link.position);
    let mut found = Vec::new();
    for seq in seqs.rev() {
        let entry = journal.entry(next.ok_or_else(|| Damage::new("a chain ends too early"))?)?;
        found.push(Reference { author, seq, id: entry.id });
        next = entry.prev;
    }
    found.reverse();
    Ok(found)
}

/// One notary's part of a receipt: an acknowledgement, and the path from the message to its root.
///
/// The payload is not carried. It follows from the other fields and the message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Acknowledgement {
    pub(super) signed: SignedHeader,
    pub(super) clock_ms: u64,
    pub(super) count: u32,
    pub(super) index: u32,
    pub(super) path: Vec<Digest>,
}

impl Acknowledgement {
    /// What shows that `acknowledgement` covers `message`, given all that it newly covers. `None` if
    /// the message is not among those, or the notary signed another root.
    #[doc(hidden)]
    pub fn new(
        acknowledgement: &Message,
        covered: &[Reference],
        message: &Reference,
    ) -> Option<Self> {
        let Statement { clock_ms, count, root, .. } = Statement::of(acknowledgement)?;
        let index = covered.iter().position(|it| it == message)?;
        let (found, path) = merkle::root_and_path(covered, index);
        let signed = acknowledgement.signed_header();
        (found == root && covered.len() == count as usize).then_some(Self {
            signed,
            clock_ms,
            count,
            index: index as u32,
            path,
        })
    }

    /// Who acknowledged the message.
    pub fn notary(&self) -> Author {
        self.signed.header.author
    }

    /// When, by that notary's clock. Nothing checks that the clock was right.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.clock_ms)
    }

    /// Whether the header, whose signature is not looked at, says that it covers `message`.
    pub(super) fn covers(&self, message: &Reference) -> bool {
        let Self { ref signed, clock_ms, count, index, ref path } = *self;
        let Some(root) = merkle::climb(message, index, count, path) else { return false };
        let statement = Statement { notary: self.notary(), clock_ms, count, root };
        let payload = statement.encode();
        let reaches = |dep: &Reference| {
            dep == message || (dep.author == message.author && dep.seq > message.seq)
        };
        statement.is_in_range()
            && signed.header.payload_len as usize == payload.len()
            && signed.header.payload_hash == Digest::of(&payload)
            && signed.header.deps.iter().any(reaches)
    }
}
