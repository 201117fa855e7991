//! Signed append-only logs that stay consistent when their authors lie.
//!
//! Each author signs a chain of messages, and a message may depend on messages of other authors.
//! An author who signs two successors of one message has *forked*. From then on the log can only
//! shrink, to the earliest fork known, and every replica that has seen the same messages holds the
//! same proof. This is Erick Lavoie's *2P-BFT-Log* (arXiv 2307.08381).
//!
//! The crate signs and checks messages and proofs, and does no I/O. A [`SecretKey`] signs; a
//! [`Message`] is only decoded; a [`Verifier`] makes it [`Authentic`]; two authentic headers for one
//! place in a log make a [`Proof`].
//!
//! ```
//! use bftlog_core::{Network, Proof, SecretKey, Verifier};
//!
//! let network = Network::default();
//! let key = SecretKey::from_bytes([7; 32]);
//! let first = key.sign(&network, None, vec![], b"opening balance: 10")?;
//! let to_bob = key.sign(&network, Some(first.reference()), vec![], b"pay Bob 10")?;
//! let to_eve = key.sign(&network, Some(first.reference()), vec![], b"pay Eve 10")?;
//!
//! let fork = [to_bob.signed_header(), to_eve.signed_header()];
//! let proof = Proof::new(&Verifier::new(network), fork)?;
//! assert_eq!((proof.author(), proof.seq()), (key.author(), 2));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod digest;
mod frontier;
mod ids;
mod import;
mod journal;
pub mod json;
mod log;
mod message;
mod network;
mod policy;
mod proof;
mod replica;
mod rules;
pub mod settlement;
mod sign;
mod signature;
mod verify;

#[doc(inline)]
pub use history::Relation;
pub use ids::{Author, Digest, HexError, MessageId, Signature};
#[doc(inline)]
pub use limits::{MAX_DEPS, MAX_PAYLOAD_BYTES};
pub use message::{Header, Message, Reference, Rejection, SignedHeader};
pub use network::Network;
pub use proof::{Proof, ProofError};
pub use rules::BrokenRule;
pub use sign::SecretKey;
pub use verify::{Authentic, Verifier};

// The rest is for bftlog's other crates, and any release may change it. A `Replica` checks an
// authentic message against its parents and stores it in a `Journal`, after which a `Link` stands
// for the valid message.

#[doc(hidden)]
pub mod chain;
#[doc(hidden)]
pub mod codec;
#[doc(hidden)]
pub mod history;
#[doc(hidden)]
pub mod limits;

#[doc(hidden)]
pub use self::{
    digest::Prefix,
    frontier::Frontier,
    import::{Fate, Import},
    journal::{
        AuthorNumber, Damage, Dependencies, Entry, EntryKind, Journal, JournalMut, Link,
        MemoryJournal, Position,
    },
    log::{Log, LogState},
    policy::Policy,
    replica::{Admission, Audit, Change, Holding, Replay, Replica, Retention, Tally, Update},
    rules::Verdict,
};
