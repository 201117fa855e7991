//! Proofs of a fork that anyone can check, with no node and no other message.

use crate::{Author, BrokenRule, MessageId, Network, Rejection, SignedHeader, Verifier};

/// Why two headers do not prove a fork.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The text is not a proof's JSON.
    #[error("this is not a proof: {0}")]
    Malformed(String),
    /// The first or the second message is not authentic.
    #[error("message {0} of the proof is refused: {1}")]
    Rejected(usize, Rejection),
    /// The first or the second message breaks a rule, so it cannot be a branch.
    #[error("message {0} of the proof is invalid: {1}")]
    Invalid(usize, BrokenRule),
    /// The messages differ in this field, so they are not for one place.
    #[error("the two messages differ in their {0}, so they do not compete for one place")]
    DifferentPlaces(&'static str),
    /// Both are the same message.
    #[error("the proof holds the same message twice")]
    SameMessage,
}

/// Two checked headers that one author signed for one place in its log.
///
/// It cannot show that no earlier fork exists, nor that the ancestry of the two is valid. With serde
/// it takes the JSON form of a proof, and is checked as it is read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Proof {
    network: Network,
    fork: [SignedHeader; 2],
}

impl Proof {
    /// Checks two headers.
    pub fn new(verifier: &Verifier, fork: [SignedHeader; 2]) -> Result<Self, ProofError> {
        for (number, signed) in (1..).zip(&fork) {
            verifier.verify_header(signed).map_err(|error| ProofError::Rejected(number, error))?;
            signed.header.check().map_err(|rule| ProofError::Invalid(number, rule))?;
        }
        let [a, b] = [&fork[0].header, &fork[1].header];
        let fields =
            [("author", a.author == b.author), ("seq", a.seq == b.seq), ("prev", a.prev == b.prev)];
        if let Some((field, _)) = fields.iter().find(|(_, equal)| !equal) {
            return Err(ProofError::DifferentPlaces(field));
        } else if fork[0] == fork[1] {
            return Err(ProofError::SameMessage);
        }
        Ok(Self::trusted(verifier.network().clone(), fork))
    }

    /// Checks two headers in the form that [`SignedHeader::encode`] gives.
    pub fn decode(verifier: &Verifier, fork: [&[u8]; 2]) -> Result<Self, ProofError> {
        let header = |number: usize| match SignedHeader::decode_prefix(fork[number - 1]) {
            Ok((signed, [])) => Ok(signed),
            Ok(_) => Err(ProofError::Malformed("bytes follow a signature".into())),
            Err(rejection) => Err(ProofError::Rejected(number, rejection)),
        };
        Self::new(verifier, [header(1)?, header(2)?])
    }

    pub(crate) fn trusted(network: Network, fork: [SignedHeader; 2]) -> Self {
        Self { network, fork }
    }

    /// The network on which the author forked.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Who forked.
    pub fn author(&self) -> Author {
        self.fork[0].header.author
    }

    /// The number that both messages carry.
    pub fn seq(&self) -> u64 {
        self.fork[0].header.seq
    }

    /// The two messages, without their payloads.
    pub fn headers(&self) -> &[SignedHeader; 2] {
        &self.fork
    }

    /// Their ids.
    pub fn ids(&self) -> [MessageId; 2] {
        self.fork.each_ref().map(|signed| signed.id(&self.network))
    }
}
