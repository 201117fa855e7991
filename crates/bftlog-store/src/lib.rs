//! Durable storage of a replica.
//!
//! This crate is internal to bftlog, and any release may change it.
//!
//! The journal is cut into *segments*: append-only files of checksummed records. A commit is one
//! write to the newest segment and one `fdatasync`, and the segments alone say what the store holds.
//! Two things are derived from them, beside the commits, and are made again if they are lost:
//!
//! - the *checkpoint*, a sled database with the frontier as it was when a segment began, which
//!   spares a start from reading the segments before that one;
//! - the index by id.
//!
//! `docs/architecture.md` gives the format.

#![doc(hidden)]

mod check;
mod checkpoint;
mod compact;
mod database;
mod descriptors;
mod dropped;
mod error;
mod facts;
pub mod files;
mod identity;
mod ids;
mod journal;
mod legacy;
mod manifest;
mod pages;
pub mod parallel;
mod reader;
mod record;
mod recover;
mod segment;
mod store;
mod survey;
pub mod waiting;
mod watermark;
mod writer;

pub use check::{check, check_files, salvage};
pub use compact::{Turns, compact};
pub use error::StoreError;
pub use facts::KeyedAppend;
pub use identity::{existing_marker, is_same_identity, marker};
pub use journal::DiskJournal;
pub use legacy::OwnLogs;
pub use reader::Reader;
pub use store::Store;
pub use survey::Report;
