//! What a node chooses for itself. No neighbour needs to choose the same.

use std::time::Duration;

use bftlog_core::{Network, limits};

/// Settings of the state machine. The sizes default to those in [`limits`]; a simulation shrinks
/// them so that short histories reach them.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The network that neighbours must be on.
    pub network: Network,
    /// The mean time between rounds.
    pub interval: Duration,
    /// Seeds the jitter of the rounds.
    pub seed: u64,
    /// See [`limits::BATCH_BYTES`].
    pub batch_bytes: usize,
    /// See [`limits::INITIAL_WINDOW_BYTES`].
    pub initial_window_bytes: usize,
    /// See [`limits::MAX_WINDOW_BYTES`].
    pub max_window_bytes: usize,
    /// See [`limits::UNSENT_BYTES`].
    pub unsent_bytes: usize,
    /// See [`limits::ANCESTRY_BUDGET_BYTES`].
    pub ancestry_budget_bytes: usize,
    /// See [`limits::ANCESTRY_BYTES_PER_ROUND`].
    pub ancestry_bytes_per_round: usize,
}

impl Config {
    /// The default sizes, with these settings.
    pub fn new(network: Network, interval: Duration, seed: u64) -> Self {
        Self {
            network,
            interval,
            seed,
            batch_bytes: limits::BATCH_BYTES,
            initial_window_bytes: limits::INITIAL_WINDOW_BYTES,
            max_window_bytes: limits::MAX_WINDOW_BYTES,
            unsent_bytes: limits::UNSENT_BYTES,
            ancestry_budget_bytes: limits::ANCESTRY_BUDGET_BYTES,
            ancestry_bytes_per_round: limits::ANCESTRY_BYTES_PER_ROUND,
        }
    }
}
