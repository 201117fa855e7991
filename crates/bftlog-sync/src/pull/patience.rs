//! How long a session waits for logs that other neighbours are delivering.
//!
//! It cannot know whether they are slow on purpose, so after a short wait it *races* them: it fetches
//! the same logs. A slow neighbour is overtaken at once, however many there are. A fast one stays
//! ahead, the race is lost at a small cost, and the next wait is long enough to make up for that.

use std::time::Duration;

use crate::leases::Standing;

/// How long a log that one neighbour offers can be kept waiting by all the others, until it has lost
/// a race to them.
pub const PATIENCE: Duration = Duration::from_millis(1500);
/// The longest wait after a lost race.
const MAX_PATIENCE: Duration = Duration::from_secs(20);
/// After a lost race the others get the time to deliver this many times what it cost.
const PAYBACK: f64 = 24.0;
/// A race is lost after as many repeats as the others deliver in this time: a long round trip.
const HEAD_START: Duration = Duration::from_millis(250);
const STAKE_BYTES: (usize, usize) = (32 * 1024, 1024 * 1024);

#[derive(Debug, Default)]
pub(super) struct Patience {
    /// Since when the oldest goal has waited.
    goals_since: Option<Duration>,
    /// Since when a missing parent has.
    parents_since: Option<Duration>,
    /// A time at which the wait had begun, and the size of the store then.
    mark: Option<(Duration, u64)>,
    /// What the others stored in a second, during the last wait.
    pace: f64,
    not_before: Duration,
    pub(super) is_racing: bool,
    /// The count of released leases when they were last looked at.
    pub(super) releases: u64,
}

impl Patience {
    pub(super) fn is_waiting(&self) -> bool {
        self.goals_since.is_some() || self.parents_since.is_some()
    }

    pub(super) fn wait_for_goals(&mut self, since: Option<Duration>) {
        self.goals_since = since;
    }

    pub(super) fn wait_for_parents(&mut self, now: Duration, is_waiting: bool) {
        self.parents_since = self.parents_since.or(Some(now)).filter(|_| is_waiting);
    }

    /// After a lost race it waits for any neighbour, tried or not.
    pub(super) fn standing(&self, now: Duration, standing: Standing) -> Standing {
        if now < self.not_before { Standing::Untried } else { standing }
    }

    pub(super) fn due(&self) -> Option<Duration> {
        let since = self.goals_since.into_iter().chain(self.parents_since).min();
        Some(self.not_before.max(since? + PATIENCE))
    }

    /// Starts a race if one is due, and returns whether it did.
    pub(super) fn runs_out(&mut self, now: Duration, stored_bytes: u64) -> bool {
        self.mark = self.mark.or(Some((now, stored_bytes))).filter(|_| self.is_waiting());
        let is_due = self.due().is_some_and(|due| due <= now);
        let Some((since, before)) = self.mark.take_if(|_| is_due) else { return false };
        let seconds = (now - since).max(PATIENCE).as_secs_f64();
        self.pace = stored_bytes.saturating_sub(before) as f64 / seconds;
        (self.goals_since, self.parents_since, self.is_racing) = (None, None, true);
        true
    }

    /// The window to race with.
    pub(super) fn stake_bytes(&self) -> usize {
        ((self.pace * HEAD_START.as_secs_f64()) as usize).clamp(STAKE_BYTES.0, STAKE_BYTES.1)
    }

    pub(super) fn lose(&mut self, now: Duration, cost_bytes: usize) {
        let seconds =
            (PAYBACK * cost_bytes as f64 / self.pace.max(1.0)).min(MAX_PATIENCE.as_secs_f64());
        // Without a wait before it, the pace of the others is not known.
        let wait = if self.is_racing { Duration::from_secs_f64(seconds) } else { PATIENCE };
        (self.not_before, self.is_racing) = (now + wait, false);
    }
}
