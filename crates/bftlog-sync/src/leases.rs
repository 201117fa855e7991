//! Which neighbour each log is being fetched from, so that nothing is downloaded twice.
//!
//! Neighbours that offer one log queue for it. Whoever asked first goes first, so no number of
//! newcomers can keep a neighbour waiting for longer than those that were ahead of it.

use std::{collections::BTreeSet, time::Duration};

use bftlog_core::{Author, limits::STALL_TIMEOUT};
use foldhash::HashMap;

use crate::NeighbourId;

#[derive(Debug)]
struct Lease {
    holder: NeighbourId,
    /// When the holder first asked.
    queued: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Leases {
    leases: HashMap<Author, Lease>,
    /// Holders that keep another neighbour waiting. Only these are ever made to yield.
    contested: BTreeSet<NeighbourId>,
    /// Counts the releases that someone was waiting for.
    releases: u64,
}

impl Leases {
    /// Whether a neighbour that first asked at `queued` may fetch this log now. If not, the holder
    /// keeps it waiting.
    pub(crate) fn ask_for(&mut self, author: &Author, queued: Duration, now: Duration) -> bool {
        let Some(lease) = self.leases.get(author) else { return true };
        // The asker was busy when its turn came.
        let was_overtaken = queued < lease.queued && queued + STALL_TIMEOUT <= now;
        if !was_overtaken {
            self.contested.insert(lease.holder);
        }
        was_overtaken
    }

    pub(crate) fn take(&mut self, holder: NeighbourId, author: Author, queued: Duration) {
        self.leases.insert(author, Lease { holder, queued });
    }

    pub(crate) fn release(&mut self, holder: NeighbourId, authors: impl Iterator<Item = Author>) {
        for author in authors {
            if self.leases.get(&author).is_some_and(|lease| lease.holder == holder) {
                self.leases.remove(&author);
            }
        }
        self.releases += u64::from(self.contested.remove(&holder));
    }

    pub(crate) fn is_contested(&self, holder: NeighbourId) -> bool {
        self.contested.contains(&holder)
    }

    /// Changes whenever a waiting neighbour should look again.
    pub(crate) fn releases(&self) -> u64 {
        self.releases
    }
}
