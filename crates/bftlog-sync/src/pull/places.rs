//! Waiting for logs that other neighbours are delivering.

use std::{collections::BTreeMap, time::Duration};

use bftlog_core::Author;

use crate::session::Shared;

/// About the longest that a small fetch takes.
const PATIENCE: Duration = Duration::from_millis(250);

/// A neighbour's places in the queues for logs that others are fetching.
#[derive(Debug, Default)]
pub(super) struct Places {
    since: BTreeMap<Author, Duration>,
    earliest: Option<Duration>,
    /// The count of released leases when these places were taken.
    releases: u64,
    /// Until then, the logs that are free wait for those that are not.
    patient_until: Option<Duration>,
}

impl Places {
    pub(super) fn earliest(&self) -> Option<Duration> {
        self.earliest
    }

    pub(super) fn may_have_come_up(&self, shared: &Shared) -> bool {
        self.earliest.is_some() && self.releases != shared.leases.releases()
    }

    /// Decides to wait with the whole request, if there is a wait and it has only just begun.
    pub(super) fn wait_for_all(&mut self, now: Duration) -> bool {
        self.patient_until = self.earliest.map(|since| since + PATIENCE).filter(|it| now < *it);
        self.patient_until.is_some()
    }

    /// Ends a wait with the whole request that has run out.
    pub(super) fn lose_patience(&mut self, now: Duration) -> bool {
        self.patient_until.take_if(|until| *until <= now).is_some()
    }

    pub(super) fn patient_until(&self) -> Option<Duration> {
        self.patient_until
    }

    pub(super) fn queued(&self, author: &Author, shared: &Shared) -> Duration {
        self.since.get(author).copied().unwrap_or(shared.now)
    }

    pub(super) fn has_turn(&self, author: &Author, shared: &mut Shared) -> bool {
        shared.leases.ask_for(author, self.queued(author, shared), shared.now)
    }

    /// Goes on waiting for a log, from the place that was held before.
    pub(super) fn keep(&mut self, author: Author, before: &Self, shared: &Shared) {
        let since = before.queued(&author, shared);
        self.since.insert(author, since);
        self.earliest = Some(self.earliest.map_or(since, |earliest| earliest.min(since)));
        self.releases = shared.leases.releases();
    }
}
