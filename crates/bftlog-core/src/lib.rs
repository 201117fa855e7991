//! Signed append-only logs that stay consistent when their authors lie.
//!
//! Each author signs a chain of messages, and a message may depend on messages of other authors.
//! An author who signs two successors of one message has *forked*. From then on the log can only
//! shrink, to the earliest fork known, and every replica that has seen the same messages holds the
//! same proof. This is Erick Lavoie's *2P-BFT-Log* (arXiv 2307.08381).
//!
//! The crate does no I/O. A [`Message`] is only decoded; a [`Verifier`] makes it [`Authentic`]; a
//! [`Replica`] checks it against its parents and stores it in a [`Journal`], after which a [`Link`]
//! stands for the valid message.
//!
//! ```
//! use bftlog_core::{MemoryJournal, Network, Replica, SecretKey};
//!
//! let network = Network::default();
//! let key = SecretKey::from_bytes([7; 32]);
//! let first = key.sign(&network, None, vec![], b"opening balance: 10")?;
//! let to_bob = key.sign(&network, Some(first.reference()), vec![], b"pay Bob 10")?;
//! let to_eve = key.sign(&network, Some(first.reference()), vec![], b"pay Eve 10")?;
//!
//! let mut replica = Replica::new(MemoryJournal::default());
//! for message in [&first, &to_bob, &to_eve] {
//!     replica.admit(message)?;
//! }
//! let log = replica.frontier().get(&key.author()).unwrap();
//! assert!(log.is_forked());
//! assert_eq!(log.state().last, Some(first.id()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod chain;
pub mod codec;
mod digest;
mod frontier;
pub mod history;
mod ids;
mod import;
mod journal;
pub mod json;
pub mod limits;
mod log;
mod message;
mod network;
mod policy;
mod proof;
mod replica;
mod rules;
mod sign;
mod signature;
mod verify;

pub use digest::Prefix;
pub use frontier::Frontier;
pub use ids::{Author, Digest, HexError, MessageId, Signature};
pub use import::{Fate, Import};
pub use journal::{
    AuthorNumber, Damage, Dependencies, Entry, EntryKind, Journal, JournalMut, Link, MemoryJournal,
    Position,
};
pub use log::{Log, LogState};
pub use message::{Header, Message, Reference, Rejection, SignedHeader};
pub use network::Network;
pub use policy::Policy;
pub use proof::{Proof, ProofError};
pub use replica::{Admission, Audit, Change, Holding, Replica, Tally, Update};
pub use rules::{BrokenRule, Verdict};
pub use sign::SecretKey;
pub use verify::{Authentic, Verifier};
