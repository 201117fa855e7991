//! Takes what a fetch brings: messages, evidence and proofs.

use bftlog_core::{
    Admission, Authentic, Author, Change, Header, Journal, JournalMut, Log, Proof, Reference,
    Replica, Verdict,
};

use super::{
    Puller, Request,
    ancestry::Obstacle,
    cost::{Cost, cost},
    transfer::{Course, Purpose, Transfer},
    wish::Wish,
};
use crate::{Violation, session::Shared};

impl Puller {
    pub(crate) fn on_declined(&mut self, indices: &[u32]) -> Result<(), Violation> {
        self.with_transfer("a refusal", |_, transfer| {
            indices.iter().try_for_each(|index| transfer.decline(*index as usize))
        })
    }

    pub(crate) fn on_messages<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        messages: &[Authentic],
    ) -> Result<(), Violation> {
        self.with_transfer("a message", |puller, transfer| {
            transfer.begin_frame()?;
            for message in messages {
                let is_useful = puller.take_message(shared, replica, transfer, message)?;
                transfer.account(shared, message.as_bytes().len(), is_useful);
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
            transfer.begin_frame()?;
            transfer.expect_evidence(&message.header().author)?;
            let is_new = puller.take_evidence(shared, replica, transfer, message)?;
            transfer.account(shared, message.as_bytes().len(), is_new);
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
                self.stale |= replica.keep_offline_proof(proof);
            }
        }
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

    /// Returns whether the message was of any use.
    fn take_message<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        transfer: &mut Transfer,
        message: &Authentic,
    ) -> Result<bool, Violation> {
        let (author, is_abandoned) = (message.header().author, transfer.is_abandoned);
        let index = transfer.expect(&message.reference())?;
        shared.note_if_own(replica, message);
        let strand = &mut transfer.strands[index];
        if matches!(strand.course, Course::Dropped | Course::Declined) {
            return Ok(false);
        }
        let cost = cost(&shared.policy, replica, strand.purpose, message.header());
        let Some(cost) = cost.filter(|cost| !is_abandoned && self.can_pay(shared, *cost, &author))
        else {
            strand.course = Course::Dropped;
            return Ok(false);
        };
        if strand.purpose == Purpose::Scout {
            self.note_deps(shared, replica, message.header());
            return Ok(true);
        }
        match shared.readable(replica.admit(message)) {
            Some(Admission::Added(link, _)) => {
                self.pay(shared, cost, message);
                if !strand.added_any && strand.purpose != Purpose::Ancestry {
                    strand.is_unblocked = self.goals.set_blocked(&author, false);
                }
                if strand.is_unblocked && !message.header().deps.is_empty() {
                    self.ancestry.vindicate(&shared.config);
                }
                (strand.stored, strand.added_any) = (Some(link), true);
                shared.sources.insert(author, self.neighbour);
                return Ok(true);
            }
            Some(Admission::Known(link)) => strand.stored = Some(link),
            Some(Admission::Invalid(rule, _)) => return Err(Violation::Invalid(rule)),
            Some(Admission::Unresolved(missing)) => {
                // Anchors are short, so an author can make two of its branches share one.
                let lacks_prev = missing.iter().any(|parent| parent.author == author);
                let is_astray = lacks_prev && strand.course == Course::Flowing;
                strand.course = if is_astray { Course::Declined } else { Course::Blocked };
                if !is_astray {
                    self.note_missing(shared, replica, transfer, message, missing);
                }
            }
            None => {
                strand.course = Course::Dropped;
                self.give_up(shared, author, Obstacle::UNREADABLE);
            }
        }
        Ok(false)
    }

    fn can_pay(&mut self, shared: &mut Shared, cost: Cost, author: &Author) -> bool {
        match cost {
            Cost::Nothing => true,
            Cost::Allowance => self.allowance(shared).covers(author),
            Cost::Budget => self.ancestry.has_budget(),
        }
    }

    /// Only what is stored is paid for, or a message that needs several tries might never get in.
    fn pay(&mut self, shared: &mut Shared, cost: Cost, message: &Authentic) {
        match cost {
            Cost::Nothing => {}
            Cost::Allowance => self.allowance(shared).spend(message.header().author),
            Cost::Budget => self.ancestry.charge(message.as_bytes().len()),
        }
    }

    /// Returns whether the evidence is better than what was held, and is now stored.
    fn take_evidence<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        transfer: &mut Transfer,
        message: &Authentic,
    ) -> Result<bool, Violation> {
        let author = message.header().author;
        let kept = replica.frontier().get(&author).and_then(Log::evidence);
        if kept.is_none_or(|kept| kept.id > message.id()) {
            shared.note_if_own(replica, message);
        }
        let cost = if kept.is_some() { Cost::Allowance } else { Cost::Nothing };
        if transfer.is_abandoned || !self.can_pay(shared, cost, &author) {
            return Ok(false);
        }
        // The verdict comes first, because a valid message must not get in by this door.
        let mut is_new = false;
        match shared.readable(replica.judge(message.header())) {
            Some(Verdict::Valid) => return Err(Violation::Unasked("a valid message as evidence")),
            Some(Verdict::Unresolved(missing)) if missing.iter().any(|it| it.author != author) => {
                self.note_missing(shared, replica, transfer, message, missing);
                return Ok(false);
            }
            Some(Verdict::Invalid(_)) => {
                let admission = shared.readable(replica.admit(message));
                is_new = matches!(admission, Some(Admission::Invalid(_, Change::Refined)));
                if is_new {
                    self.pay(shared, cost, message);
                }
            }
            Some(Verdict::Unresolved(_)) => {}
            None => self.give_up(shared, author, Obstacle::UNREADABLE),
        }
        self.require_met(shared, replica, author, Wish::Evidence);
        Ok(is_new)
    }

    /// Makes needs of the dependencies of a scouted message.
    fn note_deps<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        header: &Header,
    ) {
        for dep in header.deps.iter().filter(|_| header.check().is_ok()) {
            if shared.readable(replica.locate(dep)) == Some(None) {
                self.ancestry.need(*dep);
            }
        }
    }

    /// Makes needs of the parents that a message lacks, or gives its log up if they cannot be had.
    fn note_missing<J: Journal>(
        &mut self,
        shared: &Shared,
        replica: &Replica<J>,
        transfer: &mut Transfer,
        message: &Authentic,
        mut missing: Vec<Reference>,
    ) {
        let author = message.header().author;
        // A missing `prev` comes with the rest of its log.
        missing.retain(|parent| parent.author != author);
        let obstacle = missing.iter().find_map(|parent| {
            let is_over_quota = !shared.policy.affords(replica, &parent.author);
            self.ancestry.obstacle(&parent.author).or(is_over_quota.then_some(Obstacle::Quota))
        });
        if let Some(obstacle) = obstacle {
            transfer.has_taught |= self.ancestry.obstacle(&author).is_none();
            self.give_up(shared, author, obstacle);
        } else if !missing.is_empty() {
            self.goals.set_blocked(&author, true);
            self.is_entangled = true;
            missing.iter().for_each(|parent| transfer.has_taught |= self.ancestry.need(*parent));
            transfer.first_missing.get_or_insert(missing);
        }
    }
}
