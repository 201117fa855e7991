//! The limits on what a link holds, and on how slow it may be.

use std::time::Duration;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

// Links.

/// Whole frames of all neighbours that wait to be checked and handled. Each link holds one more.
pub(super) const UNHANDLED_BYTES: usize = 12 * MIB;
/// One neighbour's share of that is a batch for each core and this much, but at most two thirds.
pub(super) const SPARE_UNHANDLED_BYTES: usize = 2 * MIB;
/// What a frame counts as at least, so that the number of unhandled ones is bounded too.
pub(super) const LEAST_FRAME_BYTES: usize = 4 * KIB;
/// A neighbour is given time to receive what we wrote at this speed, which is half of 16 kbit/s.
pub(super) const SLOWEST_BYTES_PER_SEC: usize = KIB;
/// The most that this time adds up to. The largest frame takes less at 16 kbit/s.
pub(super) const LONGEST_FLIGHT: Duration = Duration::from_secs(900);
/// For the last frames to leave, once the node has ended a link.
pub(super) const LAST_WORDS: Duration = Duration::from_secs(5);
