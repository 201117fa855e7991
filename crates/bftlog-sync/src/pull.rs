//! The pulling side of a session: from what a neighbour claims to what the node has committed.
//!
//! At most one survey question and one probe or fetch are outstanding at a time.

mod ancestry;
mod conclude;
mod cost;
mod goals;
mod places;
mod plan;
mod receive;
mod search;
mod span;
mod survey;
mod transfer;
mod wish;

use std::{collections::BTreeMap, time::Duration};

use bftlog_core::{Author, Digest, Journal, LogState, Prefix, Replica, limits::SUSPICION};

use self::{
    ancestry::Ancestry,
    goals::{Goals, Heard},
    places::Places,
    search::Search,
    survey::Survey,
    transfer::Transfer,
};
use crate::{
    NeighbourId, SyncMark, SyncState, Violation,
    allowance::Allowance,
    outbox::Outbox,
    session::Shared,
    wire::{self, Probe},
};

#[derive(Debug)]
pub(crate) struct Puller {
    neighbour: NeighbourId,
    survey: Survey,
    goals: Goals,
    ancestry: Ancestry,
    /// Where spans start, for the authors whose logs do not tell.
    searches: BTreeMap<Author, Search>,
    request: Request,
    /// Whether anything has happened that could change the plan.
    stale: bool,
    places: Places,
    /// Whether a message of this round has lacked a dependency.
    is_entangled: bool,
    /// `None` until its first round. Newcomers share one, or reconnecting would renew it.
    allowance: Option<Allowance>,
    /// When it last made progress, or last owed nothing.
    last_heard: Duration,
    /// Until then its fetches keep nobody waiting.
    suspect_until: Duration,
    /// The latest thing that could not be had: in which survey's time, and why.
    failure: Option<(u64, &'static str)>,
}

#[derive(Debug)]
enum Request {
    None,
    Probe(Vec<Probe>),
    Fetch(Box<Transfer>),
}

impl Puller {
    pub(crate) fn new(neighbour: NeighbourId, shared: &Shared) -> Self {
        Self {
            neighbour,
            survey: Survey::default(),
            goals: Goals::default(),
            ancestry: Ancestry::new(&shared.config),
            searches: BTreeMap::new(),
            request: Request::None,
            stale: false,
            places: Places::default(),
            is_entangled: false,
            allowance: None,
            last_heard: shared.now,
            suspect_until: Duration::ZERO,
            failure: None,
        }
    }

    pub(crate) fn on_digest<J: Journal>(
        &mut self,
        shared: &Shared,
        replica: &Replica<J>,
        digest: Digest,
    ) {
        self.survey.on_digest(shared, replica.frontier(), digest);
    }

    pub(crate) fn on_children<J: Journal>(
        &mut self,
        shared: &Shared,
        replica: &Replica<J>,
        hashes: &[Digest; 16],
    ) -> Result<(), Violation> {
        let prefix = self.survey.take_question()?;
        let children =
            prefix.children().ok_or_else(|| wire::malformed("a leaf has no children"))?;
        for (child, hash) in children.into_iter().zip(hashes).rev() {
            self.survey.compare(shared, replica.frontier(), child, hash);
        }
        Ok(())
    }

    pub(crate) fn on_logs<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        claims: &[LogState],
    ) -> Result<(), Violation> {
        let prefix: Prefix = self.survey.take_question()?;
        let authors = prefix.authors();
        if !claims.iter().all(|claim| authors.contains(&claim.author)) {
            return Err(Violation::Unasked("a log"));
        }
        if shared.policy.own.is_some_and(|own| authors.contains(&own)) {
            self.survey.own_log = None;
        }
        let room = self.goals.room();
        self.on_claims(shared, replica, claims);
        self.survey.is_fruitful |= self.goals.room() < room;
        Ok(())
    }

    pub(crate) fn on_claims<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        claims: &[LogState],
    ) {
        for claim in claims {
            if shared.policy.own == Some(claim.author) {
                self.survey.own_log = Some(*claim);
            }
            let is_obstructed = self.ancestry.obstacle(&claim.author).is_some();
            if !shared.accepting || (is_obstructed && claim.forks.is_none()) {
                continue;
            }
            match self.goals.consider(shared, replica, *claim, self.survey.era()) {
                Heard::Wanted => self.stale = true,
                Heard::Unwanted => {}
                Heard::NoRoom => self.survey_again(),
                Heard::Unreadable => self.survey.spoil(),
            }
        }
    }

    /// An answer has come, or a request is on its way. On a slow link either may wait behind others.
    pub(crate) fn note_progress(&mut self, now: Duration) {
        self.last_heard = now;
    }

    pub(crate) fn begin_round(&mut self, shared: &Shared) {
        self.ancestry.begin_round(&shared.config);
        self.is_entangled = false;
        (self.allowance, self.stale) = (Some(Allowance::default()), true);
    }

    pub(crate) fn begin_sync(&mut self) -> SyncMark {
        (self.allowance, self.stale) = (Some(Allowance::default()), true);
        SyncMark(self.survey.request())
    }

    /// What is wanted has changed, so nothing counts as reconciled.
    pub(crate) fn reconsider(&mut self) {
        self.goals.stop_economising();
        self.survey_again();
        self.stale = true;
    }

    /// The neighbour's next digest is worth a survey, even if it is the same as before.
    pub(crate) fn forget_digests(&mut self) {
        self.survey.forget_digests();
    }

    fn survey_again(&mut self) {
        self.survey.spoil();
        self.survey.request();
    }

    fn allowance<'a>(&'a mut self, shared: &'a mut Shared) -> &'a mut Allowance {
        self.allowance.as_mut().unwrap_or(&mut shared.newcomers_allowance)
    }

    /// Drops all that is under way. Answers that are on their way are still taken, and ignored.
    pub(crate) fn abandon(&mut self, shared: &mut Shared) {
        if let Request::Fetch(transfer) = &mut self.request {
            transfer.abandon();
            transfer.release(self.neighbour, &mut shared.leases);
        }
        if !self.goals.is_empty() {
            self.failure = Some((self.survey.era(), "the fetch was interrupted"));
        }
        self.goals = Goals::default();
        self.ancestry.clear();
        self.searches.clear();
        self.reconsider();
    }

    /// When it must be polled, though nothing else has happened.
    pub(crate) fn poll_due(&self, shared: &Shared) -> Option<Duration> {
        self.yield_due(shared).or(self.places.patient_until())
    }

    /// When the running fetch must give its logs up to a neighbour that waits for them.
    fn yield_due(&self, shared: &Shared) -> Option<Duration> {
        let Request::Fetch(transfer) = &self.request else { return None };
        shared
            .leases
            .is_contested(self.neighbour)
            .then(|| transfer.stall_due().min(transfer.lease_due()))
    }

    pub(crate) fn yield_if_slow(&mut self, shared: &mut Shared) {
        if self.yield_due(shared).is_some_and(|due| due <= shared.now)
            && let Request::Fetch(transfer) = &mut self.request
        {
            if transfer.stall_due() <= shared.now {
                self.suspect_until = shared.now + SUSPICION;
            }
            transfer.cancel();
            transfer.release(self.neighbour, &mut shared.leases);
        }
    }

    pub(crate) fn poll<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        if self.waiting_since().is_none() {
            self.last_heard = shared.now;
        }
        if let Request::Fetch(transfer) = &mut self.request {
            transfer.poll(shared, outbox);
        }
        self.stale |= self.places.lose_patience(shared.now);
        if !outbox.has_room() || !shared.accepting {
            return;
        }
        self.stale |= self.places.may_have_come_up(shared);
        self.continue_survey(shared, replica, outbox);
        // Logs that depend on each other are best fetched together, so a survey that finds any
        // runs to its end first, or until the goals are as many as one fetch can name.
        let surveying = self.survey.is_fruitful && self.survey.awaits_answer();
        if self.stale && !surveying && matches!(self.request, Request::None) {
            self.stale = false;
            self.plan(shared, replica, outbox);
            self.continue_survey(shared, replica, outbox);
        }
        if self.goals.is_empty() {
            self.survey.mark_reconciled();
        }
    }

    fn continue_survey<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        if self.survey.advance(replica.frontier()) {
            self.ancestry.forget_obstacles();
        }
        if let Some(ask) = self.survey.ask(self.goals.room()) {
            outbox.request(shared, &ask);
        }
    }

    /// Since when the neighbour has owed an answer and sent none.
    pub(crate) fn waiting_since(&self) -> Option<Duration> {
        let is_owed = self.survey.awaits_answer() || !matches!(self.request, Request::None);
        is_owed.then_some(self.last_heard)
    }

    /// Since when it has waited for a log that another neighbour is delivering.
    pub(crate) fn queued_since(&self) -> Option<Duration> {
        self.places.earliest()
    }

    pub(crate) fn sync_state(&self, SyncMark(era): SyncMark) -> SyncState {
        if !self.survey.has_heard(era) {
            SyncState::Unheard
        } else if self.survey.era() <= era || self.goals.any_from(era) {
            SyncState::Fetching
        } else {
            let failure = self.failure.filter(|(when, _)| *when >= era);
            failure.map_or(SyncState::Done, |(_, reason)| SyncState::GivenUp(reason))
        }
    }

    pub(crate) fn is_caught_up(&self) -> bool {
        self.goals.is_empty() && self.survey.is_reconciled()
    }

    pub(crate) fn own_log(&self) -> Option<LogState> {
        self.survey.own_log
    }

    pub(crate) fn lag<J: Journal>(&self, replica: &Replica<J>) -> u64 {
        let held = |author| replica.frontier().get(author).map_or(0, |log| log.seq());
        let claims = self.goals.iter().map(|goal| goal.newest_claim());
        let behind = claims.map(|claim| claim.seq.saturating_sub(held(&claim.author)));
        behind.fold(0, u64::saturating_add)
    }
}
