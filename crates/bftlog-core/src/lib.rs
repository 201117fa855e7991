//! Signed append-only logs that stay consistent when their authors lie.
//!
//! Each author signs a chain of messages, and a message may depend on messages of other authors.
//! An author who signs two successors of one message has *forked*. From then on the log can only
//! shrink, to the earliest fork known, and every replica that has seen the same messages holds the
//! same proof. This is Erick Lavoie's *2P-BFT-Log* (arXiv 2307.08381).
//!
//! Here two replicas are told different stories, merge, and hold the same proof:
//!
//! ```
//! use bftlog_core::{Network, SecretKey, crdt::Replica};
//!
//! let mallory = SecretKey::from_bytes([7; 32]);
//! let mut bob = Replica::new(Network::default());
//! let deposit = bob.append(&mallory, vec![], b"deposit 10")?;
//!
//! // The replicas diverge: Mallory spends the same money on each.
//! let mut eve = bob.clone();
//! bob.append(&mallory, vec![], b"pay Bob 10")?;
//! eve.append(&mallory, vec![], b"pay Eve 10")?;
//! assert!(!bob.frontier().leq(eve.frontier())? && !eve.frontier().leq(bob.frontier())?);
//!
//! // Each merges the other's frontier into its own, which is the paper's ⊔.
//! bob.merge(eve.frontier())?;
//! eve.merge(bob.frontier())?;
//! assert_eq!(bob.frontier().digest(), eve.frontier().digest());
//!
//! // On both, the log has shrunk to the last message before the fork.
//! let [at_bob, at_eve] = [&bob, &eve].map(|it| it.frontier().log(mallory.author()));
//! assert_eq!(at_bob.last(), Some(deposit.reference()));
//! assert!(at_bob.proof()?.is_some() && at_bob.proof()? == at_eve.proof()?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The module [`crdt`] has the replica, its logs and its frontier. The rest of the crate signs and
//! checks single messages: a [`SecretKey`] signs; a [`Message`] is only decoded; a [`Verifier`] makes
//! it [`Authentic`]; two authentic headers for one place in a log make a [`Proof`]. Nothing here
//! does I/O.

pub mod crdt;
mod digest;
mod frontier;
mod ids;
mod import;
mod journal;
pub mod json;
mod log;
mod log_table;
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
pub mod erasure;
#[doc(hidden)]
pub mod history;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod sealing;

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
    message::payload_in,
    policy::Policy,
    replica::{Admission, Audit, Change, Holding, Replay, Replica, Retention, Tally, Update},
    rules::Verdict,
};
