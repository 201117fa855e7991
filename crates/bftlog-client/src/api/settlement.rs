//! Methods about settlement.
//!
//! Each takes a [`Quorum`]. Without one it uses the node's, and fails with
//! [`NO_QUORUM`](crate::ErrorCode::NO_QUORUM) if the node has none.

use crate::{Author, MessageId, Quorum, Receipt};

method! {
    /// Whether enough of a quorum's notaries have acknowledged a message. A yes is for good.
    Settled = "settled" -> Settlement {
        /// Which message.
        message: String,
        /// Whose acknowledgements count.
        quorum: Option<Quorum>,
        /// How long to wait for the message to arrive and settle; not at all by default.
        wait_ms: Option<u64>,
    }
}
constructor!(Settled(message));

record! {
    /// The result of [`Settled`].
    Settlement {
        /// Whether the message is settled.
        settled: bool,
        /// The quorum's notaries that have acknowledged it.
        by: Vec<Author>,
        /// How many must have.
        threshold: u64,
        /// Whose log it is in.
        author: Author,
        /// Its number in that log.
        seq: u64,
        /// Its id.
        id: MessageId,
        /// Whether it lies past its author's fork point. A notary that knows of the fork will not
        /// acknowledge it.
        is_dead: bool,
    }
}

method! {
    /// A receipt for a settled message. Fails with [`UNSETTLED`](crate::ErrorCode::UNSETTLED) for
    /// any other.
    GetReceipt = "receipt" -> Receipt {
        /// Which message.
        message: String,
        /// Whose acknowledgements go into it.
        quorum: Option<Quorum>,
        /// How long to wait for the message to arrive and settle; not at all by default.
        wait_ms: Option<u64>,
        /// Leaves the payload out. The receipt still shows its length and its hash.
        #[serde(default)]
        without_payload: bool,
    }
}
constructor!(GetReceipt(message));

method! {
    /// A quorum, and whether the node can hear from its notaries.
    GetQuorum = "quorum" -> QuorumState {
        /// Which quorum.
        quorum: Option<Quorum>,
    }
}

record! {
    /// The result of [`GetQuorum`].
    QuorumState {
        /// The notaries' keys.
        notaries: Vec<Author>,
        /// How many of them must acknowledge a message.
        threshold: u64,
        /// Those whose logs the node's policy keeps out.
        unreplicated: Vec<Author>,
    }
}

record! {
    /// How a notary is doing, by the messages that one node holds.
    NotaryState {
        /// Its key.
        notary: Author,
        /// The length of its log.
        seq: u64,
        /// Whether it has forked, and so is faulty.
        forked: bool,
        /// The messages that it has yet to acknowledge, in up to 256 logs. For another node's
        /// notary, only this node's logs count and those that it has acknowledged before.
        lag_messages: u64,
        /// How long ago the first of those arrived.
        lag_seconds: u64,
    }
}
