//! How clients of either transport take their leave when the node stops.

use std::{fmt, time::Duration};

/// How long clients get to take their last answers.
pub(super) const PARTING: Duration = Duration::from_millis(500);

/// A client that has asked the node to stop, and is answered once the node has.
pub(crate) struct StopRequest(Box<dyn FnOnce() + Send>);

impl StopRequest {
    pub(super) fn new(answer: impl FnOnce() + Send + 'static) -> Self {
        Self(Box::new(answer))
    }

    pub(crate) fn answer(self) {
        self.0();
    }
}

impl fmt::Debug for StopRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StopRequest")
    }
}
