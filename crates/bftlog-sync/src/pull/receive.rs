//! Takes the answers to probes and fetches.

use bftlog_core::{
    Admission, Authentic, Author, Change, Journal, JournalMut, Log, MessageId, Proof, Reference,
    Replica, Verdict, limits::SUSPICION,
};

use super::{
    Puller, Request,
    ancestry::Obstacle,
    goals::Goal,
    search::Search,
    transfer::{Course, Purpose, Strand, Transfer},
    wish::Wish,
};
use crate::{Violation, session::Shared, wire};

const UNBACKED: Obstacle = Obstacle::Failure("it did not send what it claimed to hold");
const UNRESOLVED: Obstacle = Obstacle::Failure("it did not send the parents of a message");
const UNREADABLE: Obstacle = Obstacle::Failure("this node's store is damaged");

impl Puller {
    pub(crate) fn on_probed<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        answers: Vec<Vec<MessageId>>,
    ) -> Result<(), Violation> {
        let Request::Probe { probes, .. } = &mut self.request else {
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
                self.give_up(shared, probe.tip.author, UNBACKED);
            } else if shared.readable(search.narrow(replica, &probe.seqs, &ids)).is_none() {
                self.give_up(shared, probe.tip.author, UNREADABLE);
            }
        }
        Ok(())
    }

    pub(crate) fn on_declined(
        &mut self,
        shared: &mut Shared,
        indices: &[u32],
    ) -> Result<(), Violation> {
        self.with_transfer("a refusal", |_, transfer| {
            transfer.last_heard = shared.now;
            for index in indices {
                let strand = transfer.strands.get_mut(*index as usize);
                let strand = strand.filter(|strand| strand.course != Course::Declined);
                strand.ok_or(Violation::Unasked("a refusal"))?.course = Course::Declined;
            }
            Ok(())
        })
    }

    pub(crate) fn on_messages<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        messages: &[Authentic],
    ) -> Result<(), Violation> {
        self.with_transfer("a message", |puller, transfer| {
            transfer.begin_frame(shared.now)?;
            for message in messages {
                let added = puller.take_message(shared, replica, transfer, message)?;
                transfer.account(shared, message.as_bytes().len(), added);
            }
            Ok(())
        })
    }

    pub(crate) fn on_evidence<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        message: &Authentic,
    ) -> Result<(), Violation> {
        self.with_transfer("evidence", |puller, transfer| {
            transfer.begin_frame(shared.now)?;
            let author = message.header().author;
            let asked = transfer.evidence.iter().position(|asked| *asked == author);
            transfer.evidence.swap_remove(asked.ok_or(Violation::Unasked("evidence"))?);
            let mut kept = false;
            if !transfer.is_abandoned {
                // A valid message must not get in by this door, so the verdict comes first.
                if replica.judge(message.header()) == Ok(Verdict::Valid) {
                    return Err(Violation::Unasked("a valid message as evidence"));
                }
                let admission = puller.admit(shared, replica, transfer, message);
                kept = matches!(admission, Some(Admission::Invalid(_, Change::Refined)));
                let awaits_deps = |missing: &[Reference]| missing.iter().any(|it| it.author != author);
                if !matches!(&admission, Some(Admission::Unresolved(missing)) if awaits_deps(missing)) {
                    puller.require_met(shared, replica, author, Wish::Evidence);
                }
            }
            transfer.account(shared, message.as_bytes().len(), kept);
            Ok(())
        })
    }

    /// Keeps the proofs against authors whose logs are held. There is at most one for each.
    pub(crate) fn on_proofs<J: Journal>(
        &mut self,
        shared: &Shared,
        replica: &mut Replica<J>,
        proofs: Vec<Proof>,
    ) {
        for proof in proofs.into_iter().filter(|_| shared.accepting) {
            let (author, log) = (proof.author(), replica.frontier().get(&proof.author()));
            let is_ours = shared.policy.own == Some(author);
            if is_ours || (log.is_some() && !shared.policy.blocks(&author, log)) {
                replica.keep_offline_proof(proof);
            }
        }
    }

    pub(crate) fn on_end<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
    ) -> Result<(), Violation> {
        let Request::Fetch(mut transfer) = std::mem::replace(&mut self.request, Request::None)
        else {
            return Err(Violation::Unasked("the end of a fetch"));
        };
        transfer.release(self.neighbour, &mut shared.leases);
        self.stale = true;
        if transfer.is_abandoned {
            return Ok(());
        }
        let is_complete = !transfer.is_cancelled();
        for strand in &transfer.strands {
            transfer.got_somewhere |= self.conclude(shared, replica, strand, is_complete);
        }
        let evidence = transfer.evidence.iter().map(|author| (*author, Wish::Evidence));
        let proofs = transfer.proofs.iter().map(|author| (*author, Wish::Proof));
        for (author, wish) in evidence.chain(proofs).filter(|_| is_complete) {
            self.require_met(shared, replica, author, wish);
        }
        // The same request would go the same way again.
        if let Some(parents) = transfer.first_missing.filter(|_| !transfer.got_somewhere)
            && !self.ancestry.press(parents.clone())
        {
            parents.iter().for_each(|parent| self.give_up(shared, parent.author, UNRESOLVED));
        }
        Ok(())
    }

    /// Lends the running fetch out, beside the rest of the state.
    fn with_transfer(
        &mut self,
        what: &'static str,
        work: impl FnOnce(&mut Self, &mut Transfer) -> Result<(), Violation>,
    ) -> Result<(), Violation> {
        let mut request = std::mem::replace(&mut self.request, Request::None);
        let result = match &mut request {
            Request::Fetch(transfer) => work(self, transfer),
            _ => Err(Violation::Unasked(what)),
        };
        self.request = request;
        result
    }

    /// Returns whether the message was new, and is now stored.
    fn take_message<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        transfer: &mut Transfer,
        message: &Authentic,
    ) -> Result<bool, Violation> {
        let (author, is_abandoned) = (message.header().author, transfer.is_abandoned);
        let strand = transfer.expect(&message.reference())?;
        let ours = replica.frontier().get(&author);
        let is_wanted_anyway =
            shared.policy.replicates(&author, ours) && !ours.is_some_and(Log::is_forked);
        let affords = shared.policy.affords(replica, &author);
        let is_wanted = match strand.purpose {
            Purpose::Growth => affords && is_wanted_anyway,
            Purpose::Witness => true,
            Purpose::Ancestry => affords && (is_wanted_anyway || self.ancestry.has_budget()),
        };
        if is_abandoned || !is_wanted || matches!(strand.course, Course::Dropped | Course::Declined)
        {
            strand.course = Course::Dropped;
            return Ok(false);
        }

        let purpose = strand.purpose;
        let admission = self.admit(shared, replica, transfer, message);
        let strand = transfer.strand_of(&author);
        match admission {
            Some(Admission::Added(link, _)) => {
                let goal = self.goals.get_mut(&author).filter(|_| !strand.added_any);
                (strand.stored, strand.added_any) = (Some(link), true);
                if purpose == Purpose::Ancestry && !is_wanted_anyway {
                    self.ancestry.charge(message.as_bytes().len());
                } else if goal.is_some_and(|goal| std::mem::take(&mut goal.is_blocked)) {
                    self.ancestry.vindicate(&shared.config);
                }
                shared.sources.insert(author, self.neighbour);
                return Ok(true);
            }
            Some(Admission::Known(link)) => strand.stored = Some(link),
            Some(Admission::Invalid(rule, _)) => return Err(Violation::Invalid(rule)),
            Some(Admission::Unresolved(missing)) => {
                let lacks_prev = missing.iter().any(|parent| parent.author == author);
                let was_flowing = strand.course == Course::Flowing;
                strand.course =
                    if lacks_prev && was_flowing { Course::Declined } else { Course::Blocked };
            }
            None => {
                strand.course = Course::Dropped;
                self.give_up(shared, author, UNREADABLE);
            }
        }
        Ok(false)
    }

    /// Admits a message, and notes what it lacks. `None` if the store cannot be read.
    fn admit<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        transfer: &mut Transfer,
        message: &Authentic,
    ) -> Option<Admission> {
        let author = message.header().author;
        let admission = shared.readable(replica.admit(message));
        if shared.policy.own == Some(author) && admission.as_ref().is_none_or(Admission::is_news) {
            shared.own_sighting = shared.own_sighting.max(Some(message.reference()));
        }
        let Some(Admission::Unresolved(missing)) = &admission else { return admission };

        // A missing `prev` comes with its own span, or with the rest of its log.
        let missing: Vec<Reference> =
            missing.iter().filter(|parent| parent.author != author).copied().collect();
        let obstacle = missing.iter().find_map(|parent| {
            let over_quota = !shared.policy.affords(replica, &parent.author);
            self.ancestry.obstacle(&parent.author).or(over_quota.then_some(Obstacle::Quota))
        });
        if let Some(obstacle) = obstacle {
            transfer.got_somewhere |= self.ancestry.obstacle(&author).is_none();
            self.give_up(shared, author, obstacle);
        } else if !missing.is_empty() {
            self.goals.get_mut(&author).into_iter().for_each(|goal| goal.is_blocked = true);
            missing.iter().for_each(|parent| transfer.got_somewhere |= self.ancestry.need(*parent));
            transfer.first_missing.get_or_insert(missing);
        }
        admission
    }

    /// Learns from how a span went. Returns whether that changes the next request.
    fn conclude<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        strand: &Strand,
        is_complete: bool,
    ) -> bool {
        let tip = strand.span.tip;
        let is_ancestry = strand.purpose == Purpose::Ancestry;
        match strand.stored {
            Some(link) if is_ancestry && link.seq < tip.seq => {
                self.searches.insert(tip.author, Search::ended(tip, link));
            }
            Some(_) => _ = self.searches.remove(&tip.author),
            None => {}
        }
        let lacks_tip = shared.readable(replica.locate(&tip)).flatten().is_none();
        match strand.course {
            Course::Declined if !strand.is_anchored => {
                let limit = if is_ancestry { u64::MAX } else { strand.span.after };
                self.searches.insert(tip.author, Search::new(tip, limit));
            }
            Course::Declined => self.give_up(shared, tip.author, UNBACKED),
            Course::Flowing if is_complete && !strand.added_any && lacks_tip => {
                let is_met = |goal: &mut Goal| goal.wish(shared, replica) != Some(Wish::Chain(tip));
                if is_ancestry || !self.goals.get_mut(&tip.author).is_none_or(is_met) {
                    self.give_up(shared, tip.author, UNBACKED);
                }
            }
            Course::Dropped if is_ancestry && !shared.policy.affords(replica, &tip.author) => {
                self.give_up(shared, tip.author, Obstacle::Quota);
            }
            _ => return is_ancestry && strand.stored.is_some(),
        }
        true
    }

    /// Gives up on a goal that still has the wish that the neighbour has just answered.
    fn require_met<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        author: Author,
        wish: Wish,
    ) {
        if self.goals.get_mut(&author).is_some_and(|goal| goal.wish(shared, replica) == Some(wish))
        {
            self.give_up(shared, author, UNBACKED);
        }
    }

    fn give_up(&mut self, shared: &Shared, author: Author, obstacle: Obstacle) {
        self.ancestry.obstruct(author, obstacle);
        self.searches.remove(&author);
        match (obstacle, self.goals.get_mut(&author)) {
            (Obstacle::Quota, Some(goal)) if goal.claim.forks.is_some() => {
                (goal.settles_for_proof, goal.is_blocked) = (true, false);
            }
            (Obstacle::Quota, _) => self.goals.remove(&author),
            (Obstacle::Failure(reason), _) => {
                self.goals.remove(&author);
                self.survey.spoil();
                self.failure = Some((self.survey.era(), reason));
                self.suspect_until = shared.now + SUSPICION;
            }
        }
    }
}
