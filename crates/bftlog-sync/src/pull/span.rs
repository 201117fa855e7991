//! Works out where the span for a chain starts and ends.

use bftlog_core::{Journal, Link, Log, LogState, Reference, Replica};

use super::{
    Puller,
    search::Search,
    transfer::{Purpose, Strand},
};
use crate::{
    session::Shared,
    wire::{Probe, Span},
};

/// A chain to fetch.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub(super) tip: Reference,
    /// The claim that it is for. `None` for mere ancestry.
    pub(super) claim: Option<LogState>,
    /// Whether a message of another author waits for part of it.
    pub(super) is_needed: bool,
}

/// The newest message that we hold on a chain.
struct Base {
    link: Option<Link>,
    is_guess: bool,
}

impl Puller {
    /// The strand for a target, or the probe that must come first.
    pub(super) fn strand<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        target: Target,
    ) -> Result<Strand, Probe> {
        let Target { tip, claim, is_needed } = target;
        let base = self.base(shared, replica, target)?;
        let after = base.link.map_or(0, |link| link.seq);
        // Of a branch that parts from our log, the first message says all.
        let ours = replica.frontier().get(&tip.author);
        let parts = ours.is_some_and(|log| log.is_forked() || after < log.seq());
        let (purpose, until) = match claim {
            None => (Purpose::Ancestry, tip.seq),
            Some(claim) if parts || (claim.forks.is_some() && after == claim.seq) => {
                (Purpose::Witness, after + 1)
            }
            Some(_) => (Purpose::Growth, tip.seq),
        };
        let anchor = Span::anchor_of(base.link.map(|link| link.id));
        Ok(Strand::new(Span { tip, after, anchor, until }, purpose, base.is_guess, is_needed))
    }

    fn base<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        Target { tip, claim, .. }: Target,
    ) -> Result<Base, Probe> {
        let known = |link| Base { link, is_guess: false };
        let fork_point = claim.filter(|it| it.forks.is_some()).and_then(|it| it.last_reference());
        if let Some(link) = fork_point.and_then(|it| shared.readable(replica.locate(&it))?) {
            return Ok(known(Some(link)));
        }
        let search = match self.searches.get(&tip.author) {
            Some(search) if search.tip == tip => *search,
            earlier => {
                let guess = match claim {
                    Some(_) => replica.frontier().get(&tip.author).and_then(Log::last),
                    None => earlier
                        .and_then(|search| search.held)
                        .or_else(|| replica.holding(&tip.author)?.trunk),
                };
                if guess.is_none_or(|guess| guess.seq < tip.seq) {
                    return Ok(Base { link: guess, is_guess: guess.is_some() });
                }
                let search = Search::new(replica, tip);
                self.searches.insert(tip.author, search);
                search
            }
        };
        search.probe().map_or(Ok(known(search.held)), Err)
    }
}
