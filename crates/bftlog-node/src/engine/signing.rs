//! Whether the node may sign, and the ways back when it may not.

use std::{io, time::Duration};

use bftlog_client::{
    ErrorCode, MessageRecord,
    api::{self, Signing},
};
use bftlog_core::{Journal, Log, LogState, Reference, limits::ANSWER_TIMEOUT};
use bftlog_store::StoreError;

use super::Engine;
use crate::{
    Error,
    error::{Failure, refuse},
    guard::Hold,
    keys,
};

const HOLD_STEP: Duration = Duration::from_millis(250);
/// Time for the largest message to cross the slowest link. No neighbour can put off signing for longer.
const LONGEST_HOLD: Duration = Duration::from_secs(600);

/// What the neighbours, asked afresh, said of the own log.
pub(crate) struct Hearing {
    /// One for each neighbour that has told all that it holds.
    pub(crate) claims: Vec<Option<LogState>>,
    /// The most messages that any neighbour has claimed, whether or not it has told all.
    pub(crate) longest_claim: u64,
    /// Whether a neighbour was still answering or delivering when time ran out.
    pub(crate) is_unfinished: bool,
}

impl Engine {
    pub(super) fn own_log(&self) -> Log {
        let author = self.author();
        self.replica().frontier().get(&author).copied().unwrap_or_else(|| Log::new(author))
    }

    pub(crate) fn signing(&self) -> Signing {
        if self.replica().has_forked(&self.author()) {
            Signing::Forked
        } else if let Some(hold) = self.disk.guard.hold() {
            hold.signing()
        } else if self.startup_hold.is_some() {
            Signing::Starting
        } else {
            Signing::Ready
        }
    }

    /// Why the node will not sign, even after a wait, and what to do.
    pub(super) fn why_not_signing(&self) -> Option<String> {
        let author = self.author();
        if !self.replica().has_forked(&author) {
            return self.disk.guard.hold().map(Hold::explain);
        }
        let offline = self.replica().offline_proofs().get(&author);
        Some(format!(
            "its log is forked: its key signed two messages numbered {}, as happens when a key is \
             used in two places or after a restore; a forked log cannot grow, so start a new one \
             with `bftlog key new`",
            offline.map_or(self.own_log().seq() + 1, |proof| proof.seq()),
        ))
    }

    pub(super) fn require_signing(&self) -> Result<(), Failure> {
        let code =
            if self.signing() == Signing::Forked { ErrorCode::FORKED } else { ErrorCode::GUARDED };
        match self.why_not_signing() {
            Some(reason) => Err(refuse(code, format_args!("this node will not sign: {reason}"))),
            None => Ok(()),
        }
    }

    /// A first round shows whether the neighbours hold own messages that a rolled-back disk lost.
    pub(super) fn end_startup_hold_if_due(&mut self) {
        let Some(deadline) = self.startup_hold else { return };
        let mut caught_up = self.neighbours.iter().map(|(it, _)| self.gossip.is_caught_up(it));
        if caught_up.next() == Some(true) && caught_up.all(|it| it) {
            self.startup_hold = None;
        } else if self.now() >= deadline {
            // A neighbour that falls silent is dropped, and so ends its part of the wait.
            let is_answering = self.neighbours.early().any(|it| self.gossip.awaits_own_logs(it));
            // A claim is no proof, so it only buys the time to fetch what it names.
            let prolong = (self.now() < LONGEST_HOLD && is_answering)
                || (self.now() < ANSWER_TIMEOUT && self.is_own_log_claimed_longer());
            self.startup_hold = prolong.then(|| self.now() + HOLD_STEP);
        }
    }

    pub(super) fn is_own_log_claimed_longer(&self) -> bool {
        self.longest_own_claim() > self.own_log().seq()
    }

    /// The most own messages that a neighbour claims to hold.
    pub(crate) fn longest_own_claim(&self) -> u64 {
        let claims =
            self.neighbours.iter().filter_map(|(it, _)| self.gossip.own_log_at(it, &self.author()));
        claims.map(|claim| claim.seq).max().unwrap_or(0)
    }

    /// An authentic message under the node's key has come from outside, and was not held.
    pub(crate) fn sight(&mut self, message: Reference) {
        let begins_hold = self.disk.guard.sight(message, self.own_log().seq());
        if begins_hold && self.signing() != Signing::Forked {
            tracing::warn!("this node will not sign: {}", Hold::KeyInUse.explain());
        }
        self.save_guard();
    }

    pub(super) fn save_guard(&mut self) {
        if let Err(error) = self.disk.guard.save(&self.disk.home) {
            let error = match error {
                Error::Store(error) => error,
                other => StoreError::Io(io::Error::other(other.to_string())),
            };
            // The message must not be stored without the record of where it came from.
            self.disk.store.roll_back();
            self.spoilt = Some(self.on_write_failure(error, 0));
        }
    }

    pub(crate) fn key(&self) -> Result<api::Key, Failure> {
        Ok(record!(api::Key {
            author: self.author(),
            signing: self.signing(),
            reason: self.why_not_signing(),
            retired: keys::retired(&self.disk.home)?,
        }))
    }

    pub(crate) fn new_key(&mut self) -> Result<api::Key, Failure> {
        let fingerprint = self.disk.store.fingerprint()?;
        (self.disk.key, self.disk.guard) = keys::generate(&self.disk.home, Some(fingerprint))?;
        self.startup_hold = None;
        self.enforce_policy();
        tracing::info!(author = %self.author(), "started a new log");
        self.key()
    }

    /// Ends a hold.
    pub(crate) fn confirm_key(
        &mut self,
        hearing: &Hearing,
        force: bool,
    ) -> Result<api::Confirmed, Failure> {
        let log = self.own_log();
        if self.signing() == Signing::Forked {
            self.require_signing()?;
        } else if self.disk.guard.hold().is_some() {
            if !force {
                // Nothing is fetched while the store cannot be written.
                self.require_writable()?;
            }
            if let Some(doubt) = self.doubt(hearing).filter(|_| !force) {
                let advice = "connect a neighbour that holds the log and run `bftlog sync`, or pass \
                              --force if you are sure that no later message exists";
                let message = format_args!(
                    "the newest own message here is number {}, but {doubt}; {advice}",
                    log.seq()
                );
                return Err(refuse(ErrorCode::GUARDED, message));
            }
            self.disk.guard.confirm(&self.disk.home, log.seq())?;
            self.startup_hold = None;
            tracing::info!(seq = log.seq(), force, "the key is confirmed");
        }
        let read = |last: bftlog_core::Link| {
            Ok::<_, Failure>(MessageRecord::new(
                &self.replica().journal().message(last.position)?,
                last.id,
            ))
        };
        let agrees = |claim: &&Option<LogState>| claim.and_then(|it| it.last) == log.state().last;
        Ok(record!(api::Confirmed {
            newest: log.last().map(read).transpose()?,
            heard: hearing.claims.len() as u64,
            agree: hearing.claims.iter().filter(agrees).count() as u64,
        }))
    }

    fn doubt(&self, hearing: &Hearing) -> Option<String> {
        let held = self.own_log().seq();
        if hearing.claims.is_empty() {
            let how = if hearing.is_unfinished { " to the end" } else { "" };
            Some(format!("no neighbour was heard{how}"))
        } else if let Some(later) = self.disk.guard.missing(held) {
            Some(format!("the key is known to have signed number {}", later.seq))
        } else if hearing.longest_claim > held {
            Some(format!("a neighbour claims to hold number {}", hearing.longest_claim))
        } else {
            hearing.is_unfinished.then(|| "a neighbour is still answering or delivering".into())
        }
    }
}
