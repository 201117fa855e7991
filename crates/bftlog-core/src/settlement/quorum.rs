//! The notaries that a user trusts, and how many of them must agree.

use serde::{Deserialize, Serialize};

use crate::{Author, limits::MAX_NOTARIES, signature};

/// Why a list of notaries and a threshold make no quorum.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QuorumError {
    /// The list is empty, or too long.
    #[error("a quorum has from 1 to {MAX_NOTARIES} notaries, and this one has {0}")]
    Size(usize),
    /// The notary at this index could never sign.
    #[error("{1:.8} is not a usable Ed25519 key; `bftlog status` on a notary's node shows its key")]
    BadKey(usize, Author),
    /// The notary at this index is also earlier in the list.
    #[error("notary {1:.8} is repeated, so it would count twice")]
    Repeated(usize, Author),
    /// The threshold is half of the notaries or less, or more than all of them.
    #[error(
        "the threshold is {threshold}, but must be more than half of the {notaries} notaries and \
         no more than all of them"
    )]
    #[non_exhaustive]
    Threshold {
        /// What was asked for.
        threshold: usize,
        /// How many notaries there are.
        notaries: usize,
    },
}

/// Distinct notaries, and a threshold of more than half of them.
///
/// Each user chooses their own, and the network knows none. With serde it is `notaries` and an
/// optional `threshold`, and is checked as it is read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(try_from = "Unchecked")]
pub struct Quorum {
    notaries: Vec<Author>,
    threshold: usize,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline))]
#[serde(deny_unknown_fields, expecting = "a quorum: its `notaries` and a `threshold`")]
struct Unchecked {
    notaries: Vec<Author>,
    threshold: Option<usize>,
}

impl TryFrom<Unchecked> for Quorum {
    type Error = QuorumError;

    fn try_from(Unchecked { notaries, threshold }: Unchecked) -> Result<Self, QuorumError> {
        Self::new(notaries, threshold)
    }
}

impl Quorum {
    /// A quorum of these notaries. The threshold is ⌊2n/3⌋ + 1 unless one is given.
    pub fn new(notaries: Vec<Author>, threshold: Option<usize>) -> Result<Self, QuorumError> {
        let count = notaries.len();
        if !(1..=MAX_NOTARIES).contains(&count) {
            return Err(QuorumError::Size(count));
        }
        for (index, notary) in notaries.iter().enumerate() {
            if signature::decode_key(notary).is_none() {
                return Err(QuorumError::BadKey(index, *notary));
            } else if notaries[..index].contains(notary) {
                return Err(QuorumError::Repeated(index, *notary));
            }
        }
        let threshold = threshold.unwrap_or(2 * count / 3 + 1);
        if threshold <= count / 2 || threshold > count {
            return Err(QuorumError::Threshold { threshold, notaries: count });
        }
        Ok(Self { notaries, threshold })
    }

    /// The notaries' keys, in the order given.
    pub fn notaries(&self) -> &[Author] {
        &self.notaries
    }

    /// How many of them must cover a message for it to be settled.
    pub fn threshold(&self) -> usize {
        self.threshold
    }
}
