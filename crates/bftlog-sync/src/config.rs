//! What a node chooses for itself. No neighbour needs to choose the same.

use std::time::Duration;

use bftlog_core::Network;

use crate::wire::VERSION;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// Settings of the state machine. A simulation shrinks the sizes so that short histories reach them.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The network that neighbours must be on.
    pub network: Network,
    /// The mean time between rounds.
    pub interval: Duration,
    /// Seeds the jitter of the rounds.
    pub seed: u64,
    /// The newest version of the protocol to speak.
    pub newest_version: u16,
    /// The work that one call may do, in reads of the journal or their like: a few milliseconds.
    pub slice_reads: usize,
    /// The size of a frame of messages: about a thousand small ones, where checking signatures in a
    /// batch stops getting cheaper.
    pub batch_bytes: usize,
    /// What a neighbour may send for a request before any of it has proved useful.
    pub initial_window_bytes: usize,
    /// What it may have in flight: enough for 80 MB/s over a round trip of 100 ms.
    pub max_window_bytes: usize,
    /// No more is produced for a neighbour while this much waits for it to read.
    pub unsent_bytes: usize,
    /// While this much waits for all neighbours together, each gets one small frame at a time.
    pub total_unsent_bytes: usize,
    /// The claims of one neighbour that are kept at a time. A survey pauses when there are this many.
    pub max_goals: usize,
    /// The memory for ancestors that come with their payloads. Older ones come as headers first.
    pub parked_ancestry_bytes: usize,
    /// The memory for an outline. A longer ancestry is fetched in parts, the oldest first.
    pub outline_bytes: usize,
    /// The memory of all sessions together. From two thirds of it they make do with less, and past it
    /// the one that holds the most starts afresh.
    pub total_session_bytes: usize,
}

impl Config {
    /// The default sizes, with these settings.
    pub fn new(network: Network, interval: Duration, seed: u64) -> Self {
        Self {
            network,
            interval,
            seed,
            newest_version: VERSION,
            slice_reads: 4096,
            batch_bytes: 512 * KIB,
            initial_window_bytes: 256 * KIB,
            max_window_bytes: 8 * MIB,
            unsent_bytes: MIB,
            total_unsent_bytes: 8 * MIB,
            max_goals: 12_288,
            parked_ancestry_bytes: 8 * MIB,
            outline_bytes: 12 * MIB,
            total_session_bytes: 48 * MIB,
        }
    }
}
