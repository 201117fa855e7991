//! Turns goals and needs into the next request.

use std::collections::BTreeMap;

use bftlog_core::{
    Author, Journal, Link, Log, LogState, Reference, Replica,
    limits::{MAX_PROBES, MAX_PROOFS_PER_FRAME, MAX_SPANS},
};

use super::{
    Puller, Request,
    search::Search,
    transfer::{Purpose, Strand, Transfer},
    wish::Wish,
};
use crate::{
    session::{Outbox, Shared},
    wire::{Control, Probe, Span},
};

/// A chain to fetch.
#[derive(Clone, Copy)]
struct Target {
    tip: Reference,
    /// The claim that it is for. `None` for ancestry.
    claim: Option<LogState>,
}

#[derive(Default)]
struct Wanted {
    chains: BTreeMap<Author, Target>,
    evidence: Vec<Author>,
    proofs: Vec<Author>,
}

impl Puller {
    pub(super) fn plan<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        let Wanted { chains, evidence, proofs } = self.gather(shared, replica);
        let (mut strands, mut probes) = (Vec::new(), Vec::new());
        for target in chains.into_values() {
            match self.strand(shared, replica, target) {
                Ok(strand) => strands.push(strand),
                Err(probe) if probes.len() < MAX_PROBES => probes.push(probe),
                Err(_) => {}
            }
        }
        if !probes.is_empty() {
            outbox.send(shared, &Control::Probe(probes.clone()));
            self.request = Request::Probe { probes, since: shared.now };
        } else if !strands.is_empty() || !evidence.is_empty() || !proofs.is_empty() {
            let (transfer, request) = Transfer::start(shared, strands, evidence, proofs);
            if shared.now >= self.suspect_until {
                transfer.lease(self.neighbour, &mut shared.leases);
            }
            outbox.send(shared, &request);
            (self.request, self.last_turn) = (Request::Fetch(transfer.into()), shared.now);
        }
    }

    /// Drops the goals that are met, and picks what nobody else is fetching of the rest.
    fn gather<J: Journal>(&mut self, shared: &mut Shared, replica: &Replica<J>) -> Wanted {
        let mut wishes = Vec::with_capacity(self.goals.len());
        self.goals.retain(|goal| {
            let wish = goal.wish(shared, replica);
            wishes.extend(wish.map(|wish| (wish, goal.claim, goal.is_blocked)));
            wish.is_some()
        });
        if !wishes.iter().any(|(_, _, is_blocked)| *is_blocked) {
            self.ancestry.clear();
        }
        let needs =
            self.ancestry.wanted(|need| shared.readable(replica.locate(need)) == Some(None));
        self.searches.retain(|it, _| needs.contains_key(it) || self.goals.get_mut(it).is_some());

        self.waiting_for_lease = None;
        let mut is_free = |author: &Author| {
            let is_free = shared.leases.ask_for(author);
            if !is_free {
                self.waiting_for_lease = Some(shared.leases.releases());
            }
            is_free
        };
        // A blocked log would only be sent again in vain, unless all ancestry comes with it.
        let held_back = needs.keys().filter(|author| !is_free(author)).count() > 0
            || !(needs.is_empty() || self.ancestry.has_budget());
        let mut wanted = Wanted::default();
        if !held_back {
            wanted.chains.extend(
                needs.iter().map(|(author, it)| (*author, Target { tip: it.0, claim: None })),
            );
        }
        // Blocked goals go first: the needs are forgotten once none of them is left.
        wishes.sort_by_key(|(_, _, is_blocked)| !is_blocked);
        for (wish, claim, _) in
            wishes.into_iter().filter(|(_, _, blocked)| !(held_back && *blocked))
        {
            let author = claim.author;
            match wish {
                Wish::Evidence if wanted.evidence.len() < MAX_PROOFS_PER_FRAME => {
                    wanted.evidence.push(author)
                }
                Wish::Proof if wanted.proofs.len() < MAX_PROOFS_PER_FRAME => {
                    wanted.proofs.push(author)
                }
                Wish::Chain(tip) if wanted.chains.len() < MAX_SPANS => {
                    // All that a neighbour holds of a growing log is on one chain.
                    let covers = |(need, pressing): &(Reference, bool)| {
                        !pressing && claim.forks.is_none() && need.seq <= tip.seq
                    };
                    if needs.get(&author).is_none_or(covers) && is_free(&author) {
                        wanted.chains.insert(author, Target { tip, claim: Some(claim) });
                    }
                }
                _ => {}
            }
        }
        wanted
    }

    /// The span for a target, or the probe that must come first.
    fn strand<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        target: Target,
    ) -> Result<Strand, Probe> {
        let Target { tip, claim } = target;
        let ours = replica.frontier().get(&tip.author);
        let (base, is_anchored) = self.base(shared, replica, target)?;
        let after = base.map_or(0, |base| base.seq);
        // Of a branch that parts from our log, the first message says all.
        let parts = ours.is_some_and(|log| log.is_forked() || after < log.seq());
        let is_witness = claim.is_some_and(|it| parts || (it.forks.is_some() && after == it.seq));
        let (purpose, until) = match claim {
            None => (Purpose::Ancestry, tip.seq),
            Some(_) if is_witness => (Purpose::Witness, after + 1),
            Some(_) => (Purpose::Growth, tip.seq),
        };
        let anchor = Span::anchor_of(base.map(|base| base.id));
        Ok(Strand::new(Span { tip, after, anchor, until }, purpose, is_anchored))
    }

    /// The newest message that we hold on a target's chain, and whether that is more than a guess.
    fn base<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        Target { tip, claim }: Target,
    ) -> Result<(Option<Link>, bool), Probe> {
        let search = self.searches.get(&tip.author).copied();
        if let Some(search) = search.filter(|search| search.tip == tip) {
            return search.probe().map_or(Ok((search.held, true)), Err);
        }
        let ours = replica.frontier().get(&tip.author);
        let (guess, limit) = match claim {
            Some(claim) => {
                let parent = claim.last_reference().filter(|_| claim.forks.is_some());
                if let Some(held) = parent.and_then(|it| shared.readable(replica.locate(&it))?) {
                    return Ok((Some(held), true));
                }
                (ours.and_then(Log::last), ours.map_or(0, Log::seq))
            }
            None => {
                let trunk = || replica.holding(&tip.author)?.trunk;
                (search.and_then(|search| search.held).or_else(trunk), u64::MAX)
            }
        };
        if guess.is_none_or(|guess| guess.seq < tip.seq) {
            return Ok((guess, guess.is_none()));
        }
        let search = Search::new(tip, limit);
        self.searches.insert(tip.author, search);
        search.probe().map_or(Ok((None, true)), Err)
    }
}
