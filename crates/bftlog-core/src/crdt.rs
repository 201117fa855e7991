//! The two replicated data types of the paper, to build on without a node.
//!
//! A [`Replica`] holds checked messages. From them follows one [`Log`] for each author, and the
//! [`Frontier`] of all logs. Both are state-based CRDTs: they have an order `≤`, changes only move
//! up in it, and any two states have a least upper bound `⊔`. So replicas that have taken in each
//! other's messages are equal, whatever the order, the repeats and the lies on the way.
//!
//! | The paper's | On a log | On a frontier |
//! |---|---|---|
//! | Append | [`Replica::append`], [`Replica::receive`] | the same |
//! | `≤` | [`Log::leq`] | [`Frontier::leq`] |
//! | `⊔` | [`Replica::merge_log`] | [`Replica::merge`] |
//! | Messages | [`Log::messages`] | [`Frontier::messages`] |
//!
//! The queries on the graph are [`Replica::relate`], [`Replica::causal_history`],
//! [`Replica::log_prefix`], [`Replica::log_range`] and [`Log::impact`].
//!
//! Between processes, send [`Frontier::messages`] as bytes, and [`receive`](Replica::receive) them:
//!
//! ```
//! use bftlog_core::{Message, Network, Relation, SecretKey, crdt::{Replica, Verdict}};
//!
//! let (alice, bob) = (SecretKey::from_bytes([1; 32]), SecretKey::from_bytes([2; 32]));
//! let mut here = Replica::new(Network::default());
//! let question = here.append(&alice, vec![], b"lunch?")?.reference();
//! let answer = here.append(&bob, vec![question], b"at noon")?.reference();
//!
//! let mut there = Replica::new(Network::default());
//! for message in here.frontier().messages()? {
//!     let bytes = message?.as_bytes().clone();
//!     assert_eq!(there.receive([Message::decode(bytes)?])?, [Verdict::Valid]);
//! }
//! assert_eq!(there.frontier().digest(), here.frontier().digest());
//! assert_eq!(there.relate(question, answer)?, Relation::Before);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A replica lives in [`Memory`], or on disk with the crate `bftlog-store`. That is why reads
//! return a `Result`.

mod error;
mod replica;
mod storage;
mod views;

pub use self::{
    error::Error,
    replica::{Replica, Verdict},
    storage::{Memory, Storage},
    views::{Frontier, Log},
};
