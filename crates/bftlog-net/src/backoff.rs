//! When to try again.

use std::time::{Duration, Instant};

use crate::limits::{FIRST_BACKOFF_MILLIS, MAX_BACKOFF_SECS};

/// Exponential back-off with jitter, so that nodes that lost a peer together do not return together.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backoff {
    failures: u32,
    until: Option<Instant>,
}

impl Backoff {
    pub(crate) fn failures(&self) -> u32 {
        self.failures
    }

    pub(crate) fn is_due(&self, now: Instant) -> bool {
        self.is_overdue(now, Duration::ZERO)
    }

    pub(crate) fn is_overdue(&self, now: Instant, by: Duration) -> bool {
        self.until.is_none_or(|until| until + by <= now)
    }

    pub(crate) fn fail(&mut self, now: Instant) {
        let longest = Duration::from_millis(FIRST_BACKOFF_MILLIS)
            .saturating_mul(2u32.saturating_pow(self.failures))
            .min(Duration::from_secs(MAX_BACKOFF_SECS));
        self.until = Some(now + longest.mul_f64(rand::random_range(0.5..=1.0)));
        self.failures = self.failures.saturating_add(1);
    }

    pub(crate) fn reset(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn waits_start_short_double_with_jitter_and_stop_at_the_cap() {
        let (now, mut backoff) = (Instant::now(), Backoff::default());
        assert!(backoff.is_due(now));
        let mut waits = HashSet::new();
        for millis in [100, 200, 400, 800, 1600, 3200, 6400, 12_800].into_iter().chain([15_000; 99])
        {
            backoff.fail(now);
            assert!(!backoff.is_due(now + Duration::from_millis(millis / 2 - 1)));
            assert!(backoff.is_due(now + Duration::from_millis(millis + 1)));
            waits.insert(backoff.until);
        }
        assert!(waits.len() > 50, "the waits at the cap differ");
        backoff.reset();
        assert!(backoff.is_due(now));
    }
}
