//! Why a replica cannot do as it is asked.

use crate::{Author, BrokenRule, Damage, Reference, Rejection};

/// Why a [`Replica`](crate::crdt::Replica) cannot do as it is asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The log that was to grow has ended.
    #[error("the log of {0:.8} is forked, and cannot grow; start another under a new key")]
    Forked(Author),
    /// The replica holds no valid message of this name.
    #[error("the replica does not hold the message {0:.8}")]
    Missing(Reference),
    /// The new message would be evidence against its author, so it was not signed.
    #[error("the message would be invalid: {0}")]
    Invalid(#[from] BrokenRule),
    /// The new message would be over a limit.
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The other replica's messages are signed for another network, which has this name.
    #[error("the other replica is of the network {0:?}")]
    OtherNetwork(String),
    /// The messages cannot be read or written. This does not happen in memory.
    #[error(transparent)]
    Storage(Box<dyn std::error::Error + Send + Sync>),
}

#[doc(hidden)]
impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Self::Storage(damage.into())
    }
}
