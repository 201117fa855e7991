//! The shapes of the lines on the socket: JSON-RPC 2.0, with two kinds of notification.
//!
//! A connection's requests are answered in order. Before its answer, a request may bring `item`
//! notifications, which make up a long result, and `progress` notifications.

use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// A method of the control socket. The value holds its parameters.
pub trait Method: Serialize {
    /// The method's name.
    const NAME: &'static str;
    /// Its result.
    type Output: Serialize + DeserializeOwned;
}

/// A method that sends items before its result.
pub trait Streaming: Method {
    /// What each `item` notification holds.
    type Item: Serialize + DeserializeOwned;
}

/// How far a long request has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// The messages dealt with so far.
    pub done: u64,
    /// How many there are in all, where that is known.
    pub total: Option<u64>,
}

impl Progress {
    /// `done` of `total`.
    pub fn new(done: u64, total: Option<u64>) -> Self {
        Self { done, total }
    }
}
