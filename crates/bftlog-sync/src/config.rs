//! What a node chooses for itself. No neighbour needs to choose the same.

use std::time::Duration;

use bftlog_core::{Network, limits::BATCH_BYTES};

use crate::{limits, wire::VERSION};

/// Settings of the state machine. The sizes are explained where their defaults are, in the `limits`
/// modules. A simulation shrinks them so that short histories reach them.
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
    /// `SLICE_READS` by default.
    pub slice_reads: usize,
    /// `BATCH_BYTES` by default.
    pub batch_bytes: usize,
    /// `INITIAL_WINDOW_BYTES` by default.
    pub initial_window_bytes: usize,
    /// `MAX_WINDOW_BYTES` by default.
    pub max_window_bytes: usize,
    /// `UNSENT_BYTES` by default.
    pub unsent_bytes: usize,
    /// `TOTAL_UNSENT_BYTES` by default.
    pub total_unsent_bytes: usize,
    /// `MAX_GOALS` by default.
    pub max_goals: usize,
    /// `PARKED_ANCESTRY_BYTES` by default.
    pub parked_ancestry_bytes: usize,
    /// `OUTLINE_BYTES` by default.
    pub outline_bytes: usize,
    /// `TOTAL_SESSION_BYTES` by default.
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
            slice_reads: limits::SLICE_READS,
            batch_bytes: BATCH_BYTES,
            initial_window_bytes: limits::INITIAL_WINDOW_BYTES,
            max_window_bytes: limits::MAX_WINDOW_BYTES,
            unsent_bytes: limits::UNSENT_BYTES,
            total_unsent_bytes: limits::TOTAL_UNSENT_BYTES,
            max_goals: limits::MAX_GOALS,
            parked_ancestry_bytes: limits::PARKED_ANCESTRY_BYTES,
            outline_bytes: limits::OUTLINE_BYTES,
            total_session_bytes: limits::TOTAL_SESSION_BYTES,
        }
    }
}
