//! The frontier on disk, and what is kept with it.
//!
//! A key for each author would scatter a commit over the whole database. So each commit appends
//! records of what it changed, and when these outnumber the state itself they are replaced by one
//! full copy. A start reads a few times the frontier, and none of the history.

use std::collections::{BTreeMap, VecDeque};

use bftlog_core::{
    Damage, Digest, Holding, Log, Position, Proof, SignedHeader, Verifier, codec,
    limits::MAX_IDEMPOTENCY_KEYS,
};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{
    StoreError,
    volume::{Batch, Record, Series, Summary, Volume},
};

/// As many as fit in one piece.
const FACTS_PER_RECORD: usize = 28;
/// A small state is not worth copying more often than this.
const SLACK_FACTS: usize = 1024;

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
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Fact {
    Author(Log, Holding),
    OfflineProof([Vec<u8>; 2]),
    Receipt(Receipt),
}

impl From<&Proof> for Fact {
    fn from(proof: &Proof) -> Self {
        Self::OfflineProof(proof.headers().each_ref().map(SignedHeader::encode))
    }
}

/// The state that a volume's records add up to.
#[derive(Default)]
pub(crate) struct Loaded {
    pub(crate) authors: BTreeMap<bftlog_core::Author, (Log, Holding)>,
    pub(crate) offline_proofs: Vec<Proof>,
    pub(crate) receipts: Receipts,
    pub(crate) records: StateRecords,
}

/// The state records that are in force in the volume being written.
#[derive(Debug, Default)]
pub(crate) struct StateRecords {
    records: Vec<Record>,
    facts: usize,
}

impl StateRecords {
    pub(crate) fn load(
        volume: &Volume,
        summary: &Summary,
        verifier: &Verifier,
    ) -> Result<Loaded, StoreError> {
        let mut loaded = Loaded::default();
        for number in summary.state.0..summary.state.1 {
            let lost = || Damage::new("a part of the frontier is lost");
            let record = volume.record(Series::State, number)?.filter(|it| it.0 == number);
            let (_, bytes) = record.ok_or_else(lost)?;
            loaded.records.records.push(Record::new(Series::State, number, bytes.len()));
            for fact in codec::decode::<Vec<Fact>>(&bytes).map_err(|_| lost())? {
                loaded.records.facts += 1;
                match fact {
                    Fact::Author(log, holding) => {
                        _ = loaded.authors.insert(log.author(), (log, holding))
                    }
                    Fact::Receipt(receipt) => loaded.receipts.insert(receipt),
                    Fact::OfflineProof([first, second]) => {
                        let proof = Proof::decode(verifier, [&first, &second]);
                        loaded.offline_proofs.push(proof.map_err(|_| lost())?);
                    }
                }
            }
        }
        Ok(loaded)
    }

    /// Whether it is time to replace the records by a full copy of this many facts.
    pub(crate) fn outweigh(&self, facts: usize) -> bool {
        self.facts > 3 * facts + SLACK_FACTS
    }

    /// Removes the records in force.
    pub(crate) fn clear(&mut self, batch: &mut Batch, summary: &mut Summary) {
        self.records.drain(..).for_each(|record| batch.remove(record));
        (self.facts, summary.state.0) = (0, summary.state.1);
    }

    pub(crate) fn append(
        &mut self,
        batch: &mut Batch,
        summary: &mut Summary,
        facts: impl Iterator<Item = Fact>,
    ) {
        let mut facts = facts.peekable();
        while facts.peek().is_some() {
            let record: Vec<_> = facts.by_ref().take(FACTS_PER_RECORD).collect();
            self.records.push(batch.put(Series::State, summary.state.1, &codec::encode(&record)));
            self.facts += record.len();
            summary.state.1 += 1;
        }
    }
}
