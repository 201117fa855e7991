//! Durable storage of a replica in sled.
//!
//! This crate is internal to bftlog, and any release may change it.
//!
//! The journal is cut into *volumes*, each a sled database of its own, and a manifest lists them.
//! Only the newest is written. A commit puts new messages and the changes to the frontier into it
//! as one atomic batch, and returns after a real `fsync`.
//!
//! Volumes keep the costs that sled ties to a database's size (its start, its cache, the space that
//! it never gives back) independent of the length of the history.

#![doc(hidden)]

mod block;
mod cache;
mod check;
mod compact;
mod error;
pub mod files;
mod journal;
mod manifest;
pub mod parallel;
mod reader;
mod salvage;
mod state;
mod store;
mod tail;
mod volume;

pub use check::{Report, check};
pub use error::StoreError;
pub use journal::DiskJournal;
pub use reader::Reader;
pub use salvage::{OwnLogs, salvage};
pub use state::Receipt;
pub use store::Store;
