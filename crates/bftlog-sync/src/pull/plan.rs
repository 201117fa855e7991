//! Chooses what the next request is for: which goals and needs are open, and whose turn it is.

use std::{collections::BTreeMap, mem};

use bftlog_core::{
    Author, Journal, LogState, Replica,
    limits::{MAX_PROBES, MAX_PROOFS_PER_FRAME, MAX_SPANS},
};

use super::{
    Puller, Request,
    ancestry::Need,
    places::Places,
    span::Target,
    transfer::{Purpose, Strand, Transfer},
    wish::{self, Wish},
};
use crate::{outbox::Outbox, session::Shared, wire::Control};

/// A shorter span shows all its dependencies soon enough by itself.
const SCOUT_ABOVE_MESSAGES: u64 = 8;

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

impl Puller {
    /// Sends the next probe or fetch, if anything is to be had now.
    pub(super) fn plan<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        let steps = self.steps(shared, replica);
        if !self.goals.iter().any(|goal| goal.is_blocked) {
            self.ancestry.clear();
        }
        let needs = self.ancestry.needs(|it| shared.readable(replica.locate(it)) == Some(None));
        self.searches.retain(|it, _| needs.contains_key(it) || self.goals.get(it).is_some());
        let places = mem::take(&mut self.places);
        let order = self.order(shared, &places, steps, &needs);
        let authors: Vec<_> = order.chains.keys().copied().collect();

        // What is free may well depend on what is about to arrive from another neighbour.
        if !(self.is_entangled && self.places.wait_for_all(shared.now))
            && let Some(request) = self.request_for(shared, replica, order)
        {
            outbox.request(shared, &request);
        }
        let is_fetching = matches!(&self.request, Request::Fetch(it) if !it.is_scouting());
        for author in authors {
            if !is_fetching {
                self.places.keep(author, &places, shared);
            } else if shared.now >= self.suspect_until {
                shared.leases.take(self.neighbour, author, places.queued(&author, shared));
            }
        }
    }

    /// Starts the probes that an order needs, or else the scouting, or else its fetch.
    fn request_for<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        Order { chains, evidence, proofs }: Order,
    ) -> Option<Control> {
        let (mut strands, mut probes) = (Vec::new(), Vec::new());
        for target in chains.into_values() {
            match self.strand(shared, replica, target) {
                Ok(strand) => strands.push(strand),
                Err(probe) => probes.push(probe),
            }
        }
        if !probes.is_empty() {
            probes.truncate(MAX_PROBES);
            self.request = Request::Probe(probes.clone());
            return Some(Control::Probe(probes));
        }
        let scouts = self.scouts(&strands);
        let (transfer, request) = if !scouts.is_empty() {
            Transfer::start(shared, scouts, Vec::new(), Vec::new())
        } else if !strands.is_empty() || !evidence.is_empty() || !proofs.is_empty() {
            Transfer::start(shared, strands, evidence, proofs)
        } else {
            return None;
        };
        self.request = Request::Fetch(transfer.into());
        Some(request)
    }

    /// The tips to look at first. A stream shows needs only a window at a time, from the oldest
    /// up, whereas the newest messages show at once how far each other log is needed.
    fn scouts(&mut self, strands: &[Strand]) -> Vec<Strand> {
        if !strands.iter().any(|strand| strand.purpose == Purpose::Ancestry) {
            return Vec::new();
        }
        let is_due = |Strand { span, purpose, .. }: &&Strand| {
            let is_ancestry = *purpose == Purpose::Ancestry;
            // The tip of a goal may never stop moving, so it is scouted only once.
            span.until - span.after > SCOUT_ABOVE_MESSAGES
                && (is_ancestry || self.goals.get(&span.tip.author).is_some_and(|it| it.is_blocked))
                && self.ancestry.scout(&span.tip, is_ancestry)
        };
        strands.iter().filter(is_due).map(|strand| Strand::scout(strand.span.tip)).collect()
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
