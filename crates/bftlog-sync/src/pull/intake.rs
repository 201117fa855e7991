//! Admits what fetches and traces have brought, a slice at a time.

use bftlog_core::{
    Admission, Authentic, Change, Journal, JournalMut, Log, Proof, Reference, Replica,
    SignedHeader, Verdict,
};

use super::{
    Puller,
    goals::{UNREADABLE, UNRESOLVED},
    parking::{Parked, Role},
    transfer::{Arrival, Errand, Transfer},
    window::Worth,
    wish::{self, Obstacle},
};
use crate::{Violation, context::Context, leases::Standing, wire::Ancestor};

/// Checking two signatures takes about as long as this many reads of the journal.
const PROOF_READS: usize = 256;

/// What became of a message that was offered to the replica.
pub(super) enum Outcome {
    Stored,
    Known,
    Lacks(Vec<Reference>),
    /// A quota keeps it out, or it is a stub that may not be stored.
    KeptOut,
    /// It is of no use, or the store cannot tell.
    Dropped,
}

impl Puller {
    pub(crate) fn has_arrivals(&self) -> bool {
        let has_fetched = self.transfers.iter().flatten().any(Transfer::has_arrivals);
        has_fetched || self.ancestry.has_arrivals() || self.ancestry.parking.has_leaving()
    }

    /// Parked messages go first, since whatever came after them may depend on them.
    pub(crate) fn admit_arrivals<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
    ) -> Result<(), Violation> {
        while context.has_fuel() {
            if let Some(parked) = self.ancestry.parking.pop_leaving() {
                self.take_parked(context, replica, parked)?;
            } else if let Some((ancestor, is_needed)) = self.ancestry.pop_arrival() {
                self.take_ancestor(context, replica, ancestor, is_needed)?;
            } else if let Some(lane) = self
                .transfers
                .iter()
                .rposition(|it| it.as_ref().is_some_and(Transfer::has_arrivals))
            {
                let mut transfer = self.transfers[lane].take().expect("it has arrivals");
                let taken = self.take_fetched(context, replica, &mut transfer);
                self.transfers[lane] = Some(transfer);
                taken?;
            } else {
                break;
            }
        }
        Ok(())
    }

    /// Takes a fetch's arrivals until one lets a parked message go.
    fn take_fetched<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        transfer: &mut Transfer,
    ) -> Result<(), Violation> {
        while context.has_fuel()
            && !self.ancestry.parking.has_leaving()
            && let Some(arrival) = transfer.pop_arrival()
        {
            let (message, role) = match arrival {
                Arrival::Message(message, role) => (message, role),
                Arrival::Proof(proof) => {
                    self.keep_proof(context, replica, *proof);
                    continue;
                }
            };
            let (reference, bytes) = (message.reference(), message.as_bytes().len());
            context.spend_on_bytes(bytes);
            let worth = match &mut transfer.errand {
                Errand::Goals(order) => {
                    self.take_for_goal(context, replica, message, role)?.unwrap_or_else(|| {
                        order.note_stray(&reference);
                        Worth::Useless
                    })
                }
                Errand::Outline => self.take_outlined(context, replica, &message)?,
                Errand::Rewind(rewind) => {
                    rewind.push(message);
                    Worth::Useful
                }
                Errand::Scout => Worth::Useful,
            };
            transfer.window.account(bytes, worth);
            if transfer.window.is_wasteful() {
                transfer.cancel();
            }
        }
        Ok(())
    }

    /// `None` if its `prev` is neither held nor parked.
    fn take_for_goal<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        message: Authentic,
        role: Role,
    ) -> Result<Option<Worth>, Violation> {
        let (reference, author) = (message.reference(), message.header().author);
        let is_unwanted = |replica: &Replica<J>| {
            wish::exclusion(replica, &context.policy, &self.obstacles, &author).is_some()
                || (replica.forked_count() > 0
                    && replica.frontier().get(&author).is_some_and(Log::is_forked))
        };
        if role == Role::Growth && is_unwanted(replica) {
            return Ok(Some(Worth::Useless));
        } else if self.ancestry.parking.adopt(&reference, role) {
            return Ok(Some(Worth::Parked));
        }
        Ok(Some(match self.admit(context, replica, &message, role)? {
            Outcome::Stored => {
                context.sources.insert(author, (self.neighbour, reference.seq));
                Worth::Useful
            }
            Outcome::Known => Worth::Repeat,
            Outcome::Lacks(missing) => {
                let prev = missing.iter().find(|parent| parent.author == author);
                if prev.is_some_and(|prev| !self.ancestry.parking.contains(prev)) {
                    return Ok(None);
                }
                self.park(context, replica, message, role, &missing);
                Worth::Parked
            }
            Outcome::KeptOut => {
                self.note_kept_out(context, replica, &message, role);
                Worth::Useless
            }
            Outcome::Dropped => Worth::Useless,
        }))
    }

    fn take_outlined<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        message: &Authentic,
    ) -> Result<Worth, Violation> {
        let (reference, outline) = (message.reference(), &mut self.ancestry.outline);
        let chain = outline.chain_of(&reference).ok_or(Violation::Unasked("a message"))?;
        if !outline.is_next(chain, &reference) {
            return Ok(Worth::Useless);
        }
        let outcome = self.admit(context, replica, message, Role::Ancestor)?;
        let outline = &mut self.ancestry.outline;
        match &outcome {
            Outcome::Stored | Outcome::Known => outline.advance(chain),
            Outcome::Lacks(missing) => outline.block(chain, missing[0]),
            Outcome::KeptOut | Outcome::Dropped => outline.give_up(chain),
        }
        Ok(match outcome {
            Outcome::Stored => Worth::Useful,
            Outcome::Known => Worth::Repeat,
            _ => Worth::Useless,
        })
    }

    fn take_ancestor<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        ancestor: Ancestor,
        is_needed: bool,
    ) -> Result<(), Violation> {
        let reference = ancestor.reference();
        context.spend_on_bytes(ancestor.bytes());
        match ancestor {
            Ancestor::Whole(message) if is_needed => {
                if let Outcome::Lacks(missing) =
                    self.admit(context, replica, &message, Role::Ancestor)?
                {
                    self.park(context, replica, message, Role::Ancestor, &missing);
                }
            }
            _ if context.holds(replica, &reference) => {
                self.ancestry.meet(replica, reference, false);
                self.ancestry.parking.release(&reference);
            }
            Ancestor::Header(_, SignedHeader { header, .. }) if is_needed => {
                header.check().map_err(Violation::Invalid)?;
                let missing: Vec<_> =
                    header.parents().filter(|it| !context.holds(replica, it)).collect();
                let prev = header.prev_reference().filter(|prev| missing.first() == Some(prev));
                self.ancestry.outline.add(reference, prev);
                self.note_parents(context, replica, header.parents(), &missing);
            }
            _ => {}
        }
        Ok(())
    }

    fn take_parked<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        Parked { message, role, lacking, .. }: Parked,
    ) -> Result<(), Violation> {
        context.spend_on_bytes(message.as_bytes().len());
        let outcome =
            if lacking == 0 { Some(self.admit(context, replica, &message, role)?) } else { None };
        match outcome {
            _ if role == Role::Ancestor => {}
            Some(Outcome::Stored | Outcome::Known | Outcome::Dropped) => {}
            Some(Outcome::KeptOut) => self.note_kept_out(context, replica, &message, role),
            _ if self.ancestry.is_refused => self.note_kept_out(context, replica, &message, role),
            _ => {
                self.note_failure(UNRESOLVED);
                if let Some(goal) = self.goals.get_mut(&message.header().author) {
                    goal.failure = Some(UNRESOLVED);
                }
            }
        }
        Ok(())
    }

    fn park<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        message: Authentic,
        role: Role,
        missing: &[Reference],
    ) {
        self.note_parents(context, replica, message.header().parents(), missing);
        self.ancestry.parking.park(message, role, missing);
    }

    /// `missing` are some of the `parents`, in the same order.
    fn note_parents<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        parents: impl Iterator<Item = Reference>,
        missing: &[Reference],
    ) {
        let mut missing = missing.iter().peekable();
        for parent in parents {
            let is_missing = missing.next_if_eq(&&parent).is_some();
            context.spend(1);
            self.ancestry.meet(replica, parent, is_missing);
            if is_missing {
                self.ancestry.need(parent);
            }
        }
    }

    /// Offers a message to the replica, if the quotas allow.
    fn admit<J: JournalMut>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        message: &Authentic,
        role: Role,
    ) -> Result<Outcome, Violation> {
        let (header, policy) = (message.header(), &context.policy);
        let affords = match role {
            Role::Witness if replica.holding(&header.author).is_some() => {
                policy.affords_witness(replica, &header.author, message.as_bytes().len())
            }
            _ => policy.affords(replica, &header.author),
        };
        context.spend(1);
        header.deps.iter().for_each(|dep| context.spend_on_locating(replica, &dep.author, dep.seq));
        if !affords && !context.holds(replica, &message.reference()) {
            self.ancestry.is_refused = true;
            return Ok(Outcome::KeptOut);
        }
        // Evidence must be invalid, or a neighbour could have any valid message stored so.
        if role == Role::Evidence && context.readable(replica.judge(header)) == Some(Verdict::Valid)
        {
            return Err(Violation::Unasked("a valid message as evidence"));
        }
        if !replica.takes(&context.policy, message) && !context.holds(replica, &message.reference())
        {
            return self.refuse_stub(context, replica, message, role);
        }
        let outcome = match context.readable(replica.admit(message)) {
            Some(Admission::Added(..)) => Outcome::Stored,
            Some(Admission::Known(_)) => Outcome::Known,
            Some(Admission::Unresolved(missing)) => return Ok(Outcome::Lacks(missing)),
            Some(Admission::Invalid(rule, _)) if role != Role::Evidence => {
                return Err(Violation::Invalid(rule));
            }
            Some(Admission::Invalid(_, Change::Refined)) => return Ok(Outcome::Stored),
            Some(Admission::Invalid(..)) => return Ok(Outcome::Dropped),
            None => {
                self.note_failure(UNREADABLE);
                return Ok(Outcome::Dropped);
            }
        };
        self.standing = Standing::Proven;
        self.ancestry.parking.release(&message.reference());
        Ok(outcome)
    }

    /// Keeps a proof against an author whose log is held, blocked or not. There is at most one for each.
    pub(super) fn keep_proof<J: Journal>(
        &mut self,
        context: &Context,
        replica: &mut Replica<J>,
        proof: Proof,
    ) {
        let (author, policy) = (proof.author(), &context.policy);
        if !context.accepting || !(policy.is_own(&author) || replica.holding(&author).is_some()) {
            return;
        }
        if !policy.offer_proof(replica, proof) {
            self.obstacles.insert(author, Obstacle::EvenProof);
        }
    }

    /// A quota or a gap keeps out a goal's message, or its ancestry. If it forks a log, its header proves so.
    fn note_kept_out<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &mut Replica<J>,
        message: &Authentic,
        role: Role,
    ) {
        let author = message.header().author;
        if role == Role::Witness && !replica.has_forked(&author) {
            context.spend(PROOF_READS);
            let proof = replica.prove_rivalry(&context.config.network, message);
            if let Some(proof) = context.readable(proof).flatten() {
                self.keep_proof(context, replica, proof);
            }
        }
        let goal = self.goals.get_mut(&author);
        let is_only_chain = role == Role::Growth
            && goal.as_ref().is_some_and(|it| it.newest_claim().forks.is_none());
        let is_noted = self
            .obstacles
            .insert(author, if is_only_chain { Obstacle::OnlyChain } else { Obstacle::SomeBranch });
        if is_noted && context.policy.affords(replica, &author) {
            self.obstacles.gaps.note_held_up(author);
        }
        if let Some(goal) = goal {
            goal.stored_when_asked = None;
            goal.failure = (!is_noted).then_some("a quota keeps out what it depends on");
        }
    }
}
