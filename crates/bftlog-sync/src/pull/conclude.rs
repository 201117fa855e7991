//! Learns from a request that has ended, so that the next one is never the same in vain.

use bftlog_core::{Author, Journal, MessageId, Replica, limits::SUSPICION};

use super::{
    Puller, Request,
    ancestry::Obstacle,
    search::Search,
    transfer::{Course, Purpose, Strand, Transfer},
    wish::Wish,
};
use crate::{Violation, session::Shared, wire};

impl Puller {
    pub(crate) fn on_probed<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        answers: Vec<Vec<MessageId>>,
    ) -> Result<(), Violation> {
        let Request::Probe(probes) = &mut self.request else {
            return Err(Violation::Unasked("the answer to a probe"));
        };
        let probes = std::mem::take(probes);
        (self.request, self.stale) = (Request::None, true);
        if answers.len() != probes.len() {
            return Err(wire::malformed("it does not answer every probe"));
        }
        for (probe, ids) in probes.iter().zip(answers) {
            let Some(search) = self.searches.get_mut(&probe.tip.author) else { continue };
            if ids.len() != probe.seqs.len() {
                self.give_up(shared, probe.tip.author, Obstacle::UNBACKED);
            } else if shared.readable(search.narrow(replica, &probe.seqs, &ids)).is_none() {
                self.give_up(shared, probe.tip.author, Obstacle::UNREADABLE);
            }
        }
        Ok(())
    }

    pub(crate) fn on_end<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
    ) -> Result<(), Violation> {
        let Request::Fetch(transfer) = std::mem::replace(&mut self.request, Request::None) else {
            return Err(Violation::Unasked("the end of a fetch"));
        };
        transfer.release(self.neighbour, &mut shared.leases);
        self.stale = true;
        if transfer.is_abandoned {
            return Ok(());
        }
        let is_complete = !transfer.is_cancelled();
        let mut has_helped = transfer.has_taught;
        for strand in transfer.strands.iter().filter(|it| it.purpose != Purpose::Scout) {
            has_helped |= self.conclude(shared, replica, strand, is_complete);
        }
        let evidence = transfer.evidence.iter().map(|author| (*author, Wish::Evidence));
        let proofs = transfer.proofs.iter().map(|author| (*author, Wish::Proof));
        for (author, wish) in evidence.chain(proofs).filter(|_| is_complete) {
            self.require_met(shared, replica, author, wish);
        }
        if !has_helped {
            self.insist(shared, &transfer);
        }
        Ok(())
    }

    /// Learns from how a span went. Returns whether that brings a blocked message any nearer.
    fn conclude<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        strand: &Strand,
        is_complete: bool,
    ) -> bool {
        let (tip, is_ancestry) = (strand.span.tip, strand.purpose == Purpose::Ancestry);
        match strand.stored {
            Some(link) if is_ancestry && link.seq < tip.seq => {
                self.searches.insert(tip.author, Search::ended(tip, link));
            }
            Some(_) => _ = self.searches.remove(&tip.author),
            None => {}
        }
        let was_idle = is_complete && !strand.added_any;
        match strand.course {
            Course::Declined if strand.is_guess => {
                self.searches.insert(tip.author, Search::new(replica, tip));
            }
            Course::Declined => self.give_up(shared, tip.author, Obstacle::UNBACKED),
            Course::Flowing if was_idle && !is_ancestry => {
                self.require_met(shared, replica, tip.author, Wish::Chain(tip));
            }
            Course::Flowing if was_idle && shared.readable(replica.locate(&tip)) == Some(None) => {
                self.give_up(shared, tip.author, Obstacle::UNBACKED);
            }
            Course::Dropped if is_ancestry && !shared.policy.affords(replica, &tip.author) => {
                self.give_up(shared, tip.author, Obstacle::Quota);
            }
            _ => return strand.is_needed && strand.stored.is_some(),
        }
        strand.is_needed
    }

    /// Asks next for the very parents that were missed first, unless that is what just failed.
    fn insist(&mut self, shared: &Shared, transfer: &Transfer) {
        let Some(parents) = &transfer.first_missing else { return };
        if parents.iter().all(|parent| transfer.has_tip(parent)) {
            parents.iter().for_each(|it| self.give_up(shared, it.author, Obstacle::UNRESOLVED));
        } else {
            self.ancestry.press(parents);
        }
    }

    /// Gives up on a goal that still has the wish that the neighbour has just answered.
    pub(super) fn require_met<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        author: Author,
        wish: Wish,
    ) {
        if self.goals.get(&author).and_then(|it| it.newest_wish(shared, replica)) == Some(wish) {
            self.give_up(shared, author, Obstacle::UNBACKED);
        }
    }

    pub(super) fn give_up(&mut self, shared: &Shared, author: Author, obstacle: Obstacle) {
        self.ancestry.obstruct(author, obstacle);
        self.searches.remove(&author);
        match obstacle {
            Obstacle::Quota => self.goals.economise(&author),
            Obstacle::Failure(reason) => {
                self.goals.remove(&author);
                self.survey.spoil();
                self.failure = Some((self.survey.era(), reason));
                self.suspect_until = shared.now + SUSPICION;
            }
        }
    }
}
