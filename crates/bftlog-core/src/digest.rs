//! The hash tree over a frontier.
//!
//! Logs are placed by the leading hex digits of their authors. A subtree of up to eight logs is a
//! leaf, and a larger one has sixteen children. The shape depends on the set of logs alone, so two
//! frontiers have equal hashes wherever they are equal.

use std::ops::RangeInclusive;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{Author, Digest, codec, log_table::LogTable};

const LEAF_TAG: u8 = 0;
const INNER_TAG: u8 = 1;

/// The authors whose keys start with some hex digits: one subtree of the hash tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "(u8, u64)", into = "(u8, u64)")]
pub struct Prefix {
    digits: u8,
    /// The digits in the high bits, and zeros below them.
    bits: u64,
}

impl Prefix {
    /// Every author.
    pub const ROOT: Self = Self { digits: 0, bits: 0 };
    /// A subtree of up to this many logs is a leaf.
    pub const LEAF_LOGS: usize = 8;
    const MAX_DIGITS: u8 = 16;

    /// The sixteen prefixes that are one digit longer. The longest prefixes have none.
    pub fn children(self) -> Option<[Self; 16]> {
        let digits = Some(self.digits + 1).filter(|digits| *digits <= Self::MAX_DIGITS)?;
        let child = |digit| self.bits | (digit as u64) << (64 - 4 * digits);
        Some(std::array::from_fn(|digit| Self { digits, bits: child(digit) }))
    }

    /// The authors that start with this prefix.
    pub fn authors(self) -> RangeInclusive<Author> {
        let bound = |head: u64, fill| {
            let mut bytes = [fill; 32];
            bytes[..8].copy_from_slice(&head.to_be_bytes());
            Author::from_bytes(bytes)
        };
        bound(self.bits, 0)..=bound(self.bits | Self::free_bits(self.digits), 0xff)
    }

    fn of(author: &Author, digits: u8) -> Self {
        let head = u64::from_be_bytes(author.leading());
        Self { digits, bits: head & !Self::free_bits(digits) }
    }

    fn free_bits(digits: u8) -> u64 {
        u64::MAX.checked_shr(4 * u32::from(digits)).unwrap_or(0)
    }
}

impl TryFrom<(u8, u64)> for Prefix {
    type Error = &'static str;

    fn try_from((digits, bits): (u8, u64)) -> Result<Self, Self::Error> {
        let canonical = digits <= Self::MAX_DIGITS && bits & Self::free_bits(digits) == 0;
        canonical.then_some(Self { digits, bits }).ok_or("a prefix is longer than it says")
    }
}

impl From<Prefix> for (u8, u64) {
    fn from(prefix: Prefix) -> Self {
        (prefix.digits, prefix.bits)
    }
}

/// The hashes computed so far. A change to one log costs one path to recompute.
#[derive(Debug, Clone, Default)]
pub(crate) struct HashTree {
    hashes: HashMap<Prefix, Digest>,
    deepest: u8,
    /// How many subtrees were not found among them.
    pub(crate) computed: u64,
}

impl HashTree {
    pub(crate) fn forget(&mut self, author: &Author) {
        for digits in 0..=self.deepest {
            self.hashes.remove(&Prefix::of(author, digits));
        }
    }

    /// The hash of a subtree.
    pub(crate) fn hash(&mut self, logs: &LogTable, prefix: Prefix) -> Digest {
        if let Some(hash) = self.hashes.get(&prefix) {
            return *hash;
        }
        self.computed += 1;
        let subtree = logs.range(prefix.authors());
        let count = subtree.clone().take(Prefix::LEAF_LOGS + 1).count();
        let Some(children) = prefix.children().filter(|_| count > Prefix::LEAF_LOGS) else {
            let mut bytes = vec![LEAF_TAG];
            subtree.for_each(|log| codec::encode_into(&mut bytes, &log.state()));
            return if count == 0 { Digest::EMPTY } else { Digest::of(&bytes) };
        };
        let hashes = children.map(|child| self.hash(logs, child));
        // A leaf is remembered only as a child, since a neighbour could name any number of others.
        self.hashes.extend(children.into_iter().zip(hashes));
        let hash = Digest::of(&codec::encode(&(INNER_TAG, hashes)));
        self.deepest = self.deepest.max(prefix.digits + 1);
        self.hashes.insert(prefix, hash);
        hash
    }
}
