//! Has the threads that check signatures give up their cores while a client waits for the engine.
//!
//! Niceness makes their turns on a core rarer, but no shorter: Linux lets each last until its next
//! tick, 4 ms on many systems, and one request can meet several such turns. They give way only while
//! a client waits, since on a loaded machine that may cost them the rest of their turn.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
};

/// Of all nodes in the process, which share its cores.
static WAITING: AtomicUsize = AtomicUsize::new(0);

/// Counts a client as waiting, until it is dropped.
pub(crate) struct Waiting(());

impl Waiting {
    pub(crate) fn begin() -> Self {
        WAITING.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        WAITING.fetch_sub(1, Relaxed);
    }
}

/// Lets any other thread have this one's core, if a client is waiting.
pub(crate) fn yield_to_clients() {
    if WAITING.load(Relaxed) > 0 {
        thread::yield_now();
    }
}
