//! The gossip protocol, as a state machine that does no I/O and reads no clock.
//!
//! This crate is internal to bftlog, and any release may change it.
//!
//! Two neighbours pull from each other, independently and in the same way:
//!
//! 1. **Hear.** Each round a node sends the digest of its frontier, and between rounds it announces
//!    the logs that change. A digest that is news starts a *survey* down the hash tree.
//! 2. **Wish.** What a neighbour says of a log is only a *claim*. A claim that would improve our own
//!    log, and that the policy allows, becomes a *goal*.
//! 3. **Fetch.** One request names a *span* of messages for every goal. The neighbour streams them
//!    all in its journal's order, which is causal, as fast as we grant it credit. Where we cannot
//!    tell at which message a span should start, *probes* find out.
//! 4. **Admit.** State changes through validated messages alone. A message that lacks a parent is
//!    dropped, and the parent becomes a *need*, which the next fetch names too. Before a long
//!    span of such ancestry, its tip alone is *scouted*, to learn how far other logs are needed.
//!
//! A log is fetched from one neighbour at a time, until that neighbour stalls.
//!
//! The driver's loop is: feed [`Gossip`] its inputs; commit the replica; call
//! [`Gossip::committed`] and [`Gossip::poll`]; carry out the [`Effect`]s. Frames are made only in
//! `poll`, so nothing is sent before it is durable.

#![doc(hidden)]

mod allowance;
mod config;
mod effect;
mod gossip;
mod leases;
mod outbox;
mod pull;
mod serve;
mod session;
pub mod wire;

pub use config::Config;
pub use effect::{Effect, Farewell, NeighbourId, SyncMark, SyncState, Violation};
pub use gossip::Gossip;
