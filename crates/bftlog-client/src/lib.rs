//! Talk to a running bftlog node over its control socket.
//!
//! Each method of the socket is a type in [`api`]. [`Client::call`] sends one and returns its
//! result; [`Client::stream`] also yields the items that come before the result. The client blocks,
//! and needs no async runtime.

pub mod api;
mod client;
mod error;
pub mod rpc;
pub mod socket;
pub mod text;

pub use bftlog_core::{
    Author, Digest, Message, MessageId, Proof, Reference,
    history::Relation,
    json::{LogRecord, MessageRecord, Payload, Phase},
};
pub use client::{Client, Items};
pub use error::{Error, ErrorCode, Refusal};
