//! The pulling side of a session: from what a neighbour claims to what the node has committed.
//!
//! At most one survey question and one probe or fetch are outstanding at a time.

mod ancestry;
mod goals;
mod plan;
mod receive;
mod search;
mod survey;
mod transfer;
mod wish;

use std::{collections::BTreeMap, time::Duration};

use bftlog_core::{Author, Digest, Journal, LogState, Prefix, Replica, limits::SUSPICION};

use self::{ancestry::Ancestry, goals::Goals, search::Search, survey::Survey, transfer::Transfer};
use crate::{
    NeighbourId, SyncMark, SyncState, Violation,
    session::{Outbox, Shared},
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
    /// If the last plan left out logs that others were fetching, the count of releases then.
    waiting_for_lease: Option<u64>,
    last_turn: Duration,
    /// Until then its fetches keep nobody waiting.
    suspect_until: Duration,
    /// The latest thing that could not be had: in which survey's time, and why.
    failure: Option<(u64, &'static str)>,
}

#[derive(Debug)]
enum Request {
    None,
    Probe { probes: Vec<Probe>, since: Duration },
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
            waiting_for_lease: None,
            last_turn: shared.now,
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
        let prefix = self.survey.take_question(shared.now)?;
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
        let prefix: Prefix = self.survey.take_question(shared.now)?;
        let authors = prefix.authors();
        if !claims.iter().all(|claim| authors.contains(&claim.author)) {
            return Err(Violation::Unasked("a log"));
        }
        if shared.policy.own.is_some_and(|own| authors.contains(&own)) {
            self.survey.own_log = None;
        }
        let before = self.goals.len();
        self.on_claims(shared, replica, claims);
        self.survey.is_fruitful |= self.goals.len() > before;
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
            if claim.forks.is_none() && self.ancestry.obstacle(&claim.author).is_some() {
                continue;
            }
            let in_flight = matches!(&self.request, Request::Fetch(it) if it.names(&claim.author));
            let era = self.survey.era();
            if !shared.accepting || !self.goals.consider(shared, replica, *claim, era, in_flight) {
                self.survey.spoil();
            }
            self.stale = true;
        }
    }

    pub(crate) fn begin_round(&mut self, shared: &Shared) {
        self.goals.begin_round();
        self.ancestry.begin_round(&shared.config);
        self.stale = true;
    }

    pub(crate) fn begin_sync(&mut self) -> SyncMark {
        self.goals.begin_round();
        SyncMark(self.survey.request())
    }

    /// What is wanted has changed, so nothing counts as reconciled.
    pub(crate) fn reconsider(&mut self) {
        self.survey.spoil();
        self.survey.request();
        self.stale = true;
    }

    /// Drops all that is under way. Answers that are on their way are still taken, and ignored.
    pub(crate) fn abandon(&mut self, shared: &mut Shared) {
        if let Request::Fetch(transfer) = &mut self.request {
            transfer.abandon();
            transfer.release(self.neighbour, &mut shared.leases);
        }
        if self.goals.len() > 0 {
            self.failure = Some((self.survey.era(), "the fetch was interrupted"));
        }
        self.goals = Goals::default();
        self.ancestry.clear();
        self.searches.clear();
        self.reconsider();
    }

    /// When the running fetch must give its logs up to a neighbour that waits for them.
    pub(crate) fn yield_due(&self, shared: &Shared) -> Option<Duration> {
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
        if let Request::Fetch(transfer) = &mut self.request {
            transfer.poll(shared, outbox);
        }
        if !outbox.has_room() || !shared.accepting {
            return;
        }
        self.stale |= self.waiting_for_lease.is_some_and(|seen| seen != shared.leases.releases());
        self.continue_survey(shared, replica, outbox);
        // Logs that depend on each other are best fetched together, so a survey that finds any
        // runs to its end first, or until the goals are as many as one fetch can name.
        let surveying = self.survey.is_fruitful && self.survey.waiting_since().is_some();
        if self.stale && !surveying && matches!(self.request, Request::None) {
            self.stale = false;
            self.plan(shared, replica, outbox);
            self.continue_survey(shared, replica, outbox);
        }
        if self.goals.len() == 0 {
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
        if let Some(ask) = self.survey.ask(shared.now, self.goals.room()) {
            outbox.send(shared, &ask);
        }
    }

    /// Since when the neighbour has owed an answer and sent none.
    pub(crate) fn waiting_since(&self) -> Option<Duration> {
        let request = match &self.request {
            Request::None => None,
            Request::Probe { since, .. } => Some(*since),
            Request::Fetch(transfer) => Some(transfer.last_heard),
        };
        request.into_iter().chain(self.survey.waiting_since()).min()
    }

    pub(crate) fn last_turn(&self) -> Duration {
        self.last_turn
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
        self.goals.len() == 0 && self.survey.is_reconciled()
    }

    pub(crate) fn own_log(&self) -> Option<LogState> {
        self.survey.own_log
    }

    pub(crate) fn lag<J: Journal>(&self, replica: &Replica<J>) -> u64 {
        let held = |author| replica.frontier().get(author).map_or(0, |log| log.seq());
        let behind =
            self.goals.iter().map(|(author, goal)| goal.claim.seq.saturating_sub(held(author)));
        behind.fold(0, u64::saturating_add)
    }
}
