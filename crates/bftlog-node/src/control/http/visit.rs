//! What the server knows of one connection.

use std::{net::IpAddr, sync::Arc, time::Instant};

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;

pub(super) struct Visit {
    /// The address of this machine that the client has connected to.
    pub(super) local: IpAddr,
    /// The number of its [`Turn`]s, and when that last changed.
    turns: Mutex<(usize, Instant)>,
}

/// A request's place among those in progress. Its connection is busy until this is dropped.
pub(super) struct Turn {
    visit: Arc<Visit>,
    _slot: OwnedSemaphorePermit,
}

impl Visit {
    pub(super) fn new(local: IpAddr) -> Self {
        Self { local, turns: Mutex::new((0, Instant::now())) }
    }

    /// `None` while it is busy.
    pub(super) fn idle_since(&self) -> Option<Instant> {
        let (turns, since) = *self.turns.lock();
        (turns == 0).then_some(since)
    }

    pub(super) fn begin_turn(self: Arc<Self>, slot: OwnedSemaphorePermit) -> Turn {
        self.turns.lock().0 += 1;
        Turn { visit: self, _slot: slot }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut turns = self.visit.turns.lock();
        *turns = (turns.0 - 1, Instant::now());
    }
}
