//! The frontier on disk, and what is kept with it.
//!
//! A key for each author would scatter a commit over the whole database. So each commit appends
//! records of what it changed, and when these outnumber the state itself they are replaced by one
//! full copy. A start reads a few times the frontier, and at most one entry for each log.

use std::collections::VecDeque;

use bftlog_core::{
    AuthorNumber, Damage, Digest, Holding, Journal, Log, Position, Proof, SignedHeader, Verifier,
    codec, limits::MAX_IDEMPOTENCY_KEYS,
};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{
    StoreError,
    volume::{Batch, PIECE_BYTES, Record, Series, Summary, Volume},
};

/// About the size of a log's state, and the cost of finding one more record.
const FACT_BYTES: usize = 170;
/// A small state is not worth copying more often than this.
const SLACK_BYTES: usize = 1024 * FACT_BYTES;

/// What an append with an idempotency key wrote.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    /// A hash of the key.
    pub key: Digest,
    /// A hash of the request.
    pub request: Digest,
    /// Where its first message is. The others follow it.
    pub first: Position,
    /// How many messages there are.
    pub count: u64,
}

/// The newest receipts.
#[derive(Debug, Default)]
pub(crate) struct Receipts {
    by_key: HashMap<Digest, Receipt>,
    oldest_first: VecDeque<Digest>,
}

impl Receipts {
    pub(crate) fn get(&self, key: &Digest) -> Option<&Receipt> {
        self.by_key.get(key)
    }

    pub(crate) fn insert(&mut self, receipt: Receipt) {
        if self.by_key.insert(receipt.key, receipt).is_none() {
            self.oldest_first.push_back(receipt.key);
        }
        if self.oldest_first.len() > MAX_IDEMPOTENCY_KEYS {
            self.oldest_first.pop_front().and_then(|oldest| self.by_key.remove(&oldest));
        }
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Receipt> {
        self.oldest_first.iter().map(|key| self.by_key[key])
    }
}

/// One piece of state. A later fact about the same thing replaces an earlier one.
///
/// It is stored by position, so a change to any type within it is a new format of the store.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Fact {
    Author(Log, Holding),
    OfflineProof([Vec<u8>; 2]),
    Receipt(Receipt),
    Growth(AuthorNumber, Growth),
}

/// A known log has only grown. Where thousands of authors write in turn, nearly every message
/// brings one of these, so it leaves the id to the entry.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Growth {
    last: Position,
    messages: u64,
    bytes: u64,
}

impl From<&Proof> for Fact {
    fn from(proof: &Proof) -> Self {
        Self::OfflineProof(proof.headers().each_ref().map(SignedHeader::encode))
    }
}

impl Fact {
    /// The shortest fact that records an update to a log.
    pub(crate) fn of_update(before: Option<Log>, (log, holding): (Log, Holding)) -> Self {
        let only_grew = |before: Log| !log.is_forked() && before.evidence() == log.evidence();
        let Holding { number, messages, bytes, .. } = holding;
        match log.last().filter(|_| before.is_some_and(only_grew)) {
            Some(last) => Self::Growth(number, Growth { last: last.position, messages, bytes }),
            None => Self::Author(log, holding),
        }
    }
}

/// The state that a volume's records add up to.
#[derive(Default)]
pub(crate) struct Loaded {
    pub(crate) authors: HashMap<AuthorNumber, (Log, Holding)>,
    pub(crate) offline_proofs: Vec<Proof>,
    pub(crate) receipts: Receipts,
    pub(crate) records: StateRecords,
}

/// The state records that are in force in the volume being written.
#[derive(Debug, Default)]
pub(crate) struct StateRecords {
    records: Vec<Record>,
    /// What reading them costs, in bytes.
    weight: usize,
}

impl StateRecords {
    /// Reads the state from the newest volume of `journal`.
    pub(crate) fn load(
        volume: &Volume,
        summary: &Summary,
        journal: &impl Journal,
        verifier: &Verifier,
    ) -> Result<Loaded, StoreError> {
        let lost = || Damage::new("a part of the frontier is lost");
        let (mut loaded, mut grown) = (Loaded::default(), HashMap::default());
        for number in summary.state.0..summary.state.1 {
            let record = volume.record(Series::State, number)?.filter(|it| it.0 == number);
            let (_, bytes) = record.ok_or_else(lost)?;
            loaded.records.note(Record::new(Series::State, number, bytes.len()), bytes.len());
            for fact in codec::decode::<Vec<Fact>>(&bytes).map_err(|_| lost())? {
                match fact {
                    Fact::Author(log, holding) => {
                        grown.remove(&holding.number);
                        loaded.authors.insert(holding.number, (log, holding));
                    }
                    Fact::Growth(author, growth) => _ = grown.insert(author, growth),
                    Fact::Receipt(receipt) => loaded.receipts.insert(receipt),
                    Fact::OfflineProof([first, second]) => {
                        let proof = Proof::decode(verifier, [&first, &second]);
                        loaded.offline_proofs.push(proof.map_err(|_| lost())?);
                    }
                }
            }
        }
        let mut grown: Vec<_> = grown.into_iter().collect();
        grown.sort_unstable_by_key(|(_, growth)| growth.last);
        for (author, Growth { last, messages, bytes }) in grown {
            let (log, holding) = loaded.authors.get_mut(&author).ok_or_else(lost)?;
            let last = journal.entry(last)?.link();
            *log = log.grown_to(last);
            (holding.trunk, holding.messages, holding.bytes) = (Some(last), messages, bytes);
        }
        Ok(loaded)
    }

    /// Whether it is time to replace the records by a full copy of this many facts.
    pub(crate) fn outweigh(&self, facts: usize) -> bool {
        self.weight > 3 * facts * FACT_BYTES + SLACK_BYTES
    }

    /// Removes the records in force.
    pub(crate) fn clear(&mut self, batch: &mut Batch, summary: &mut Summary) {
        self.records.drain(..).for_each(|record| batch.remove(record));
        (self.weight, summary.state.0) = (0, summary.state.1);
    }

    pub(crate) fn append(
        &mut self,
        batch: &mut Batch,
        summary: &mut Summary,
        facts: impl Iterator<Item = Fact>,
    ) {
        let mut facts = facts.peekable();
        while facts.peek().is_some() {
            // The encoding of a list: its length, then its items.
            let (mut bytes, mut count) = (vec![0; size_of::<u64>()], 0u64);
            while let Some(fact) = facts.next_if(|_| bytes.len() + 2 * FACT_BYTES <= PIECE_BYTES) {
                codec::encode_into(&mut bytes, &fact);
                count += 1;
            }
            bytes[..size_of::<u64>()].copy_from_slice(&codec::encode(&count));
            self.note(batch.put(Series::State, summary.state.1, &bytes), bytes.len());
            summary.state.1 += 1;
        }
    }

    fn note(&mut self, record: Record, bytes: usize) {
        self.records.push(record);
        self.weight += FACT_BYTES + bytes;
    }
}
