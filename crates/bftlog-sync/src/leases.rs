//! Which logs are being fetched, so that nothing is downloaded twice.
//!
//! A *lease* only tells other sessions that waiting may save a download. It excludes nobody, and
//! there is no queue: each session decides for itself how long to wait.

use std::collections::hash_map::Entry;

use bftlog_core::Author;
use foldhash::HashMap;

/// How a neighbour has done so far.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// It has delivered nothing yet, or nothing since it last failed to.
    Untried,
    /// It has delivered. It never waits for a neighbour that has not.
    Proven,
}

/// How many sessions of each [`Standing`] hold a lease.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Holders([u32; 2]);

impl Holders {
    fn keep_waiting(self, asker: Standing) -> bool {
        self.0[asker as usize..].iter().any(|count| *count > 0)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Leases {
    /// `None` stands for a fetch of more logs than its session keeps track of.
    holders: HashMap<Option<Author>, Holders>,
    releases: u64,
}

impl Leases {
    /// Whether a session of this standing should wait for another's fetch.
    pub(crate) fn is_taken(&self, log: Option<Author>, asker: Standing) -> bool {
        self.holders.get(&log).is_some_and(|holders| holders.keep_waiting(asker))
    }

    pub(crate) fn take(&mut self, log: Option<Author>, holder: Standing) {
        self.holders.entry(log).or_default().0[holder as usize] += 1;
    }

    pub(crate) fn release(&mut self, log: Option<Author>, holder: Standing) {
        let Entry::Occupied(mut holders) = self.holders.entry(log) else {
            unreachable!("a lease is released once, by the session that took it");
        };
        holders.get_mut().0[holder as usize] -= 1;
        if *holders.get() == Holders::default() {
            holders.remove();
        }
        self.releases += 1;
    }

    /// Changes whenever a waiting session should look again.
    pub(crate) fn releases(&self) -> u64 {
        self.releases
    }
}
