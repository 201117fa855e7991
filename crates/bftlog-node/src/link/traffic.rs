//! What has crossed a link, and whether anything is still under way on it.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::limits::{LONGEST_FLIGHT, SLOWEST_BYTES_PER_SEC};

#[derive(Debug, Default)]
pub(crate) struct Traffic {
    pub(crate) bytes_in: AtomicU64,
    pub(crate) bytes_out: AtomicU64,
    /// Whether part of a frame has arrived since the engine last asked.
    is_arriving: AtomicBool,
    /// When all that we wrote will have arrived, even on the slowest link. A write only puts bytes
    /// in the buffers of the system and of relays, where they can stay for minutes.
    landing: Mutex<Option<Instant>>,
}

impl Traffic {
    pub(super) fn note_read(&self, bytes: usize, is_more_due: bool) {
        self.bytes_in.fetch_add(bytes as u64, Relaxed);
        self.is_arriving.fetch_or(is_more_due, Relaxed);
    }

    pub(super) fn note_written(&self, bytes: usize, now: Instant) {
        self.bytes_out.fetch_add(bytes as u64, Relaxed);
        let more = Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_PER_SEC as f64);
        let flight = LONGEST_FLIGHT.min(self.flight_left(now) + more);
        *self.landing.lock() = Some(now + flight);
    }

    pub(super) fn flight_left(&self, now: Instant) -> Duration {
        self.landing.lock().map_or(Duration::ZERO, |landing| landing.saturating_duration_since(now))
    }

    /// Whether a frame has come nearer since the last call, or ours may be holding a request up.
    pub(super) fn is_under_way(&self, now: Instant) -> bool {
        // Each round's digest is in flight for a moment, and must not count.
        self.is_arriving.swap(false, Relaxed) || self.flight_left(now) > Duration::from_secs(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_written_is_under_way_for_as_long_as_the_slowest_link_needs() {
        let (traffic, start) = (Traffic::default(), Instant::now());
        let after = |seconds| start + Duration::from_secs(seconds);
        traffic.note_written(41, start);
        assert!(!traffic.is_under_way(start));
        traffic.note_written(60 * SLOWEST_BYTES_PER_SEC, after(10));
        traffic.note_written(60 * SLOWEST_BYTES_PER_SEC, after(20));
        assert!(traffic.is_under_way(after(128)) && !traffic.is_under_way(after(130)));
        traffic.note_written(1 << 30, after(200));
        assert_eq!(traffic.flight_left(after(200)), LONGEST_FLIGHT);
    }

    #[test]
    fn part_of_a_frame_counts_once_and_a_whole_frame_not_at_all() {
        let (traffic, now) = (Traffic::default(), Instant::now());
        traffic.note_read(10, false);
        assert!(!traffic.is_under_way(now));
        traffic.note_read(10, true);
        assert!(traffic.is_under_way(now) && !traffic.is_under_way(now));
    }
}
