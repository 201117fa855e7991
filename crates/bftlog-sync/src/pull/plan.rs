//! Chooses what the next request is for: which goals and needs are open, and whose turn it is.

use std::{collections::BTreeMap, mem, time::Duration};

use bftlog_core::{
    Author, Journal, LogState, Replica,
    limits::{MAX_PROBES, MAX_PROOFS_PER_FRAME, MAX_SPANS},
};

use super::{
    Puller, Request,
    ancestry::Need,
    span::Target,
    transfer::Transfer,
    wish::{self, Wish},
};
use crate::{
    session::{Outbox, Shared},
    wire::Control,
};

/// The next step towards one goal.
struct Step {
    wish: Wish,
    claim: LogState,
    is_blocked: bool,
}

/// What one request can name.
#[derive(Default)]
struct Order {
    chains: BTreeMap<Author, Target>,
    evidence: Vec<Author>,
    proofs: Vec<Author>,
}

/// A neighbour's places in the queues for logs that others are fetching.
#[derive(Debug, Default)]
pub(super) struct Places {
    since: BTreeMap<Author, Duration>,
    earliest: Option<Duration>,
    /// The count of released leases when these places were taken.
    releases: u64,
}

impl Places {
    pub(super) fn earliest(&self) -> Option<Duration> {
        self.earliest
    }

    pub(super) fn may_have_come_up(&self, shared: &Shared) -> bool {
        self.earliest.is_some() && self.releases != shared.leases.releases()
    }

    fn queued(&self, author: &Author, shared: &Shared) -> Duration {
        self.since.get(author).copied().unwrap_or(shared.now)
    }

    fn has_turn(&self, author: &Author, shared: &mut Shared) -> bool {
        shared.leases.ask_for(author, self.queued(author, shared), shared.now)
    }

    /// Goes on waiting for a log, from the place that was held before.
    fn keep(&mut self, author: Author, before: &Self, shared: &Shared) {
        let since = before.queued(&author, shared);
        self.since.insert(author, since);
        self.earliest = Some(self.earliest.map_or(since, |earliest| earliest.min(since)));
        self.releases = shared.leases.releases();
    }
}

impl Puller {
    /// Sends the next probe or fetch, if anything is to be had now.
    pub(super) fn plan<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        let steps = self.steps(shared, replica);
        if !steps.iter().any(|step| step.is_blocked) {
            self.ancestry.clear();
        }
        let needs = self.ancestry.needs(|it| shared.readable(replica.locate(it)) == Some(None));
        self.searches.retain(|it, _| needs.contains_key(it) || self.goals.get(it).is_some());
        let places = mem::take(&mut self.places);
        let Order { chains, evidence, proofs } = self.order(shared, &places, steps, &needs);

        let (mut strands, mut probes) = (Vec::new(), Vec::new());
        for target in chains.values() {
            match self.strand(shared, replica, *target) {
                Ok(strand) => strands.push(strand),
                Err(probe) => probes.push(probe),
            }
        }
        if !probes.is_empty() {
            chains.into_keys().for_each(|author| self.places.keep(author, &places, shared));
            probes.truncate(MAX_PROBES);
            outbox.send(shared, &Control::Probe(probes.clone()));
            self.request = Request::Probe(probes);
        } else if !strands.is_empty() || !evidence.is_empty() || !proofs.is_empty() {
            if shared.now >= self.suspect_until {
                for author in chains.into_keys() {
                    shared.leases.take(self.neighbour, author, places.queued(&author, shared));
                }
            }
            let (transfer, request) = Transfer::start(shared, strands, evidence, proofs);
            outbox.send(shared, &request);
            self.request = Request::Fetch(transfer.into());
        }
    }

    /// Drops the goals that are met, and lists the steps that need not wait for the next round.
    fn steps<J: Journal>(&mut self, shared: &mut Shared, replica: &Replica<J>) -> Vec<Step> {
        let mut steps = Vec::new();
        self.goals.retain(|goal| {
            let searched = self.searches.get(&goal.claim.author).map(|search| search.tip);
            let wish = goal.advance(shared, replica, searched);
            let (claim, is_blocked) = (goal.claim, goal.is_blocked);
            steps.extend(wish.map(|wish| Step { wish, claim, is_blocked }));
            wish.is_some()
        });
        let allowance = self.allowance(shared);
        steps.retain(|Step { wish, claim, .. }| {
            allowance.covers(&claim.author) || !wish::refines(replica, claim, *wish)
        });
        // If not all fit, the blocked ones must: they are what the needs are fetched for.
        steps.sort_by_key(|step| !step.is_blocked);
        steps
    }

    /// Picks what it is this neighbour's turn to deliver, and queues for the rest.
    fn order(
        &mut self,
        shared: &mut Shared,
        places: &Places,
        steps: Vec<Step>,
        needs: &BTreeMap<Author, Need>,
    ) -> Order {
        let mut order = Order::default();
        // A blocked log would only be sent again in vain, unless all its ancestry comes with it.
        let taken = needs.keys().filter(|author| !places.has_turn(author, shared)).count();
        let has_ancestry = taken == 0 && (needs.is_empty() || self.ancestry.has_budget());
        if has_ancestry {
            let target = |need: &Need| Target { tip: need.tip, claim: None, is_needed: true };
            order.chains.extend(needs.iter().map(|(author, need)| (*author, target(need))));
        } else if taken > 0 {
            needs.keys().for_each(|author| self.places.keep(*author, places, shared));
        }

        for Step { wish, claim, .. } in
            steps.into_iter().filter(|it| has_ancestry || !it.is_blocked)
        {
            let (author, need) = (claim.author, needs.get(&claim.author));
            match wish {
                Wish::Evidence => order.evidence.push(author),
                Wish::Proof => order.proofs.push(author),
                Wish::Chain(tip) if need.is_some_and(|need| !need.is_met_by(&claim, &tip)) => {}
                Wish::Chain(_) if !places.has_turn(&author, shared) => {
                    self.places.keep(author, places, shared);
                }
                Wish::Chain(tip) if order.chains.len() < MAX_SPANS => {
                    let target = Target { tip, claim: Some(claim), is_needed: need.is_some() };
                    order.chains.insert(author, target);
                }
                Wish::Chain(_) => {}
            }
        }
        order.evidence.truncate(MAX_PROOFS_PER_FRAME);
        order.proofs.truncate(MAX_PROOFS_PER_FRAME);
        order
    }
}
