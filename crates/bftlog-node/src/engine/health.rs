//! What to do when the store cannot be written, or read.

use std::time::Duration;

use bftlog_client::api;
use bftlog_core::{Damage, limits::STARTUP_HOLD};
use bftlog_store::StoreError;

use super::Engine;
use crate::{error::Failure, keys};

const RETRY: Duration = Duration::from_millis(500);
/// Each attempt writes a few megabytes, and damage seldom passes.
const RETRY_AFTER_DAMAGE: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub(crate) struct Health {
    outage: Option<Outage>,
    /// The first damage that was found. Only a repair clears it.
    damage: Option<Damage>,
}

/// The store cannot be written.
#[derive(Debug)]
struct Outage {
    is_full: bool,
    cause: String,
    /// The size of the commit that failed. Resuming with room for less would only fail again.
    bytes: u64,
    retry_at: Duration,
}

impl Health {
    pub(crate) fn is_writable(&self) -> bool {
        self.outage.is_none()
    }

    pub(crate) fn note_damage(&mut self, damage: Damage) {
        // After a failed write sled may fail reads too, until it is reopened.
        if self.damage.is_none() && self.outage.is_none() {
            tracing::error!("{}", StoreError::from(damage.clone()));
            self.damage = Some(damage);
        }
    }

    /// `ok`, `full` or `damaged`.
    pub(super) fn word(&self) -> &'static str {
        match (&self.damage, &self.outage) {
            (None, None) => "ok",
            (None, Some(outage)) if outage.is_full => "full",
            _ => "damaged",
        }
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let damage = self.damage.clone().map(|damage| StoreError::from(damage).to_string());
        damage.into_iter().chain(self.outage.as_ref().map(|outage| outage.cause.clone()))
    }
}

impl Engine {
    /// Stops fetching until the store can be written again. Reading and serving go on.
    pub(super) fn on_write_failure(&mut self, error: StoreError, bytes: usize) -> Failure {
        if self.health.is_writable() {
            tracing::error!("nothing more can be stored: {error}");
        }
        let (is_full, cause) = (matches!(error, StoreError::DiskFull), error.to_string());
        let (bytes, retry_at) = (bytes as u64, self.now() + RETRY);
        self.health.outage = Some(Outage { is_full, cause, bytes, retry_at });
        // Reads depend on it. If it fails, each retry tries again.
        _ = self.disk.home.with_reserve(|| self.disk.store.reopen());
        self.gossip.reset(false);
        error.into()
    }

    /// Ends an outage if its cause is gone. During one, no change is ever pending.
    pub(crate) fn require_writable(&mut self) -> Result<(), Failure> {
        let retry_at = self.now() + RETRY;
        let Some(outage) = &mut self.health.outage else { return Ok(()) };
        outage.retry_at = retry_at;
        if let Err(error) = self.disk.store.resume(outage.bytes) {
            (outage.is_full, outage.cause) =
                (matches!(error, StoreError::DiskFull), error.to_string());
            if matches!(error, StoreError::Damaged(_)) {
                outage.retry_at += RETRY_AFTER_DAMAGE;
            }
            return Err(error.into());
        }
        self.disk.guard.save(&self.disk.home)?;
        tracing::info!("the store can be written again");
        self.health.outage = None;
        self.disk.home.keep_reserve();
        // Nothing was fetched in the meantime, own messages included.
        if self.is_own_log_claimed_longer() {
            self.startup_hold = Some(self.now() + STARTUP_HOLD);
        }
        self.gossip.reset(true);
        Ok(())
    }

    /// Returns when to try again, if the outage goes on.
    pub(super) fn retry_writing(&mut self) -> Option<Duration> {
        if self.health.outage.as_ref()?.retry_at <= self.now() {
            _ = self.require_writable();
        }
        Some(self.health.outage.as_ref()?.retry_at)
    }

    pub(crate) fn compact(&mut self) -> Result<api::Compacted, Failure> {
        let mut own = keys::retired(&self.disk.home)?;
        own.push(self.author());
        let (store, policy) = (&mut self.disk.store, self.gossip.policy());
        let disk_bytes_before = store.disk_bytes()?;
        let dropped = store.compact(&own, |log| policy.blocks(&log.author(), Some(log)));
        self.gossip.reset(self.health.is_writable());
        Ok(record!(api::Compacted { dropped: dropped?, disk_bytes_before }))
    }
}
