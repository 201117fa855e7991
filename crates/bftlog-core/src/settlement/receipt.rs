//! Receipts, which anyone can check with no node and no other message.

use bytes::Bytes;

use super::{acknowledgement::Acknowledgement, quorum::Quorum};
use crate::{
    Author, BrokenRule, Digest, Header, Network, Reference, Rejection, SignedHeader, Verifier,
    limits::MAX_NOTARIES,
};

/// Why a receipt does not show that its message is settled.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReceiptError {
    /// The text is not a receipt's JSON.
    #[error("this is not a receipt: {0}")]
    Malformed(String),
    /// What this author or notary is said to have signed is not authentic.
    #[error("the receipt's message by {0:.8} is refused: {1}")]
    Rejected(Author, Rejection),
    /// What this author or notary signed breaks a rule.
    #[error("the receipt's message by {0:.8} is invalid: {1}")]
    Invalid(Author, BrokenRule),
    /// This notary's acknowledgement is not of the receipt's message.
    #[error("the acknowledgement by {0:.8} does not cover the message: the receipt was altered")]
    NotCovered(Author),
    /// This notary is in the receipt twice.
    #[error("the receipt counts notary {0:.8} twice")]
    Repeated(Author),
    /// The receipt is sound, but not enough of its notaries are in the verifier's quorum.
    #[error("{found} of the quorum's notaries acknowledge the message, and it takes {threshold}")]
    #[non_exhaustive]
    TooFew {
        /// How many are.
        found: usize,
        /// How many must be.
        threshold: usize,
    },
}

/// A message, and checked acknowledgements of it by distinct notaries.
///
/// Anyone can make notaries, so it shows nothing until [`verify`](Self::verify) has compared them
/// with the reader's own quorum. With serde it takes the JSON form of a receipt, and is checked as
/// it is read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Receipt {
    network: Network,
    pub(super) message: SignedHeader,
    pub(super) payload: Option<Bytes>,
    acknowledgements: Vec<Acknowledgement>,
}

impl Receipt {
    /// Checks the parts of a receipt.
    #[doc(hidden)]
    pub fn new(
        verifier: &Verifier,
        message: SignedHeader,
        payload: Option<Bytes>,
        acknowledgements: Vec<Acknowledgement>,
    ) -> Result<Self, ReceiptError> {
        if acknowledgements.len() > MAX_NOTARIES {
            let cause = format!("it has more than {MAX_NOTARIES} acknowledgements");
            return Err(ReceiptError::Malformed(cause));
        }
        let reference = check_header(verifier, &message)?;
        let Header { author, payload_len, payload_hash, .. } = message.header;
        let is_signed = |it: &Bytes| (it.len(), Digest::of(it)) == (payload_len as _, payload_hash);
        if !payload.as_ref().is_none_or(is_signed) {
            return Err(ReceiptError::Rejected(author, Rejection::PayloadMismatch));
        }
        for (index, acknowledgement) in acknowledgements.iter().enumerate() {
            let notary = check_header(verifier, &acknowledgement.signed)?.author;
            if acknowledgements[..index].iter().any(|earlier| earlier.notary() == notary) {
                return Err(ReceiptError::Repeated(notary));
            } else if !acknowledgement.covers(&reference) {
                return Err(ReceiptError::NotCovered(notary));
            }
        }
        Ok(Self { network: verifier.network().clone(), message, payload, acknowledgements })
    }

    /// The acknowledgements by a quorum's notaries, if they are enough to settle the message.
    pub fn verify(&self, quorum: &Quorum) -> Result<Vec<&Acknowledgement>, ReceiptError> {
        let is_trusted = |it: &&Acknowledgement| quorum.notaries().contains(&it.notary());
        let trusted: Vec<_> = self.acknowledgements.iter().filter(is_trusted).collect();
        let (found, threshold) = (trusted.len(), quorum.threshold());
        if found < threshold { Err(ReceiptError::TooFew { found, threshold }) } else { Ok(trusted) }
    }

    /// If the two receipts are for rivals, two messages with one number in one log: the notaries
    /// that acknowledged both. Each of those is faulty.
    pub fn conflict(&self, other: &Self) -> Option<Vec<Author>> {
        let (ours, theirs) = (self.reference(), other.reference());
        let are_rivals = self.network == other.network
            && (ours.author, ours.seq) == (theirs.author, theirs.seq)
            && ours.id != theirs.id;
        let signed_other =
            |notary: &Author| other.acknowledgements.iter().any(|it| it.notary() == *notary);
        let notaries = self.acknowledgements.iter().map(Acknowledgement::notary);
        are_rivals.then(|| notaries.filter(signed_other).collect())
    }

    /// The network on which everything in it was signed.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Which message it is for.
    pub fn reference(&self) -> Reference {
        let Header { author, seq, .. } = self.message.header;
        Reference { author, seq, id: self.message.id(&self.network) }
    }

    /// What that message's author signed.
    pub fn header(&self) -> &Header {
        &self.message.header
    }

    /// That message's payload, unless it was left out.
    pub fn payload(&self) -> Option<&[u8]> {
        self.payload.as_deref()
    }

    /// The same receipt with the payload left out. It still shows the payload's length and hash.
    pub fn without_payload(self) -> Self {
        Self { payload: None, ..self }
    }

    /// All its acknowledgements, whether or not the reader trusts their notaries.
    pub fn acknowledgements(&self) -> &[Acknowledgement] {
        &self.acknowledgements
    }
}

fn check_header(verifier: &Verifier, signed: &SignedHeader) -> Result<Reference, ReceiptError> {
    let Header { author, seq, .. } = signed.header;
    let id = verifier.verify_header(signed).map_err(|it| ReceiptError::Rejected(author, it))?;
    signed.header.check().map_err(|rule| ReceiptError::Invalid(author, rule))?;
    Ok(Reference { author, seq, id })
}
