//! Puts the goals that are ready into one fetch.
//!
//! A survey may find more logs than there is room for goals, and they may all depend on each other. The
//! fetch is then *gathered*: it stays open while the survey runs, and the spans past a first few
//! thousand are sent as they are found and not kept. The neighbour, which holds those logs anyway,
//! remembers them.

use std::mem;

use bftlog_core::{Author, Journal, Log, Replica};

use super::{MAIN, MANY_LOGS, Puller};
use crate::{
    context::Context,
    pull::{
        goals::{self, Stage, Step},
        order::Order,
        parking::Role,
        transfer::Errand,
    },
    v1,
    wire::{self, MAX_SPANS, Span},
};

impl Puller {
    pub(super) fn is_gathering(&self) -> bool {
        self.transfers[MAIN].as_ref().is_some_and(|transfer| transfer.is_gathering)
    }

    /// Whether the running survey is finding more logs than there is room to keep track of.
    pub(super) fn would_overflow(&self, context: &Context) -> bool {
        let may_have_surplus = !self.is_v1() && !self.survey.keeps_every_claim;
        may_have_surplus
            && self.survey.has_questions()
            && self.goals.ready.len() >= tracked_spans(context)
    }

    /// Starts a fetch for the goals that are ready, or adds them to the one that is being gathered.
    /// Those that another neighbour is delivering wait.
    pub(super) fn order<J: Journal>(&mut self, context: &mut Context, replica: &Replica<J>) {
        let is_gathering = self.is_gathering();
        let has_room = self.ancestry.parking.goal_bytes() < 2 * context.config.max_window_bytes;
        let may_fetch = is_gathering || (self.transfers[MAIN].is_none() && has_room);
        if self.is_refilling || !may_fetch || !mem::take(&mut self.goals.has_news) {
            return;
        }
        let has_surplus = is_gathering || self.would_overflow(context);
        let free = self.take_free_steps(context, is_gathering);
        if !is_gathering {
            self.start(context, MAIN, Errand::Goals(Order::default()), Vec::new());
        }
        let mut transfer = self.transfers[MAIN].take().expect("it is being gathered");
        let Errand::Goals(order) = &mut transfer.errand else {
            unreachable!("only goals are gathered")
        };
        order.has_surplus = has_surplus;
        for (author, step) in free {
            transfer.unsent.extend(self.add_step(context, replica, order, author, step));
        }
        if order.is_empty() {
            self.patience.is_racing &= self.goals.has_fresh() || !self.ancestry.parking.is_empty();
            return;
        }
        if has_surplus && !is_gathering {
            context.leases.take(None, self.standing);
            (order.surplus_lease, self.survey.has_surplus) = (Some(self.standing), true);
        }
        transfer.is_gathering = has_surplus;
        self.transfers[MAIN] = Some(transfer);
    }

    /// Takes the ready steps that need not wait for another neighbour's fetch.
    fn take_free_steps(
        &mut self,
        context: &mut Context,
        is_gathering: bool,
    ) -> Vec<(Author, Step)> {
        let (standing, count) =
            (self.patience.standing(context.now, self.standing), self.goals.ready.len());
        context.spend(count / 4);
        let is_taken = |author: &Author| {
            !self.patience.is_racing && context.leases.is_taken(Some(*author), standing)
        };
        let taken = self.goals.ready.keys().filter(|author| is_taken(author)).count();
        let is_all_taken = !self.patience.is_racing
            && !is_gathering
            && count > MANY_LOGS
            && (2 * taken > count || context.leases.is_taken(None, standing));
        let free = self
            .goals
            .ready
            .extract_if(.., |author, _| !is_all_taken && !is_taken(author))
            .collect();
        let since = self.goals.note_waiting(context.now);
        self.patience.wait_for_goals(since);
        free
    }

    /// Adds a goal's step to an order, if it is still the right one and may be taken. Returns its span.
    fn add_step<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        order: &mut Order,
        author: Author,
        step: Step,
    ) -> Option<Span> {
        let (ours, stored) = (replica.frontier().get(&author), goals::stored(replica, &author));
        let (held, is_forked) = (ours.map_or(0, Log::seq), ours.is_some_and(Log::is_forked));
        let is_v1 = self.is_v1();
        let most_authors = if is_v1 { v1::MAX_AUTHORS } else { wire::MAX_AUTHORS };
        let (is_current, fits, refines) = match step {
            Step::Grow(tip) => (!is_forked && held < tip.seq, true, false),
            Step::Witness(span, before) => {
                (stored == before, true, is_forked && span.after >= held)
            }
            Step::Evidence => (
                !is_forked,
                order.evidence.len() < most_authors,
                ours.is_some_and(|it| it.evidence().is_some()),
            ),
            Step::Proof => (!replica.has_forked(&author), order.proofs.len() < most_authors, false),
        };
        let allowance = self.allowance.as_mut().unwrap_or(&mut context.newcomers_allowance);
        if !is_current {
            self.goals.set_stage(author, Stage::Fresh);
            return None;
        } else if !fits || (is_v1 && order.span_count() == MAX_SPANS) {
            self.goals.set_ready(author, step);
            return None;
        } else if refines && !allowance.spend(author) {
            self.goals.set_stage(author, Stage::Resting);
            return None;
        }
        let span = match step {
            Step::Grow(tip) => {
                let anchor = Span::anchor_of(ours.and_then(Log::last).map(|last| last.id));
                Some((Span { tip, after: held, anchor, until: tip.seq }, Role::Growth))
            }
            Step::Witness(span, _) => Some((span, Role::Witness)),
            Step::Evidence => {
                order.evidence.push((author, false));
                None
            }
            Step::Proof => {
                order.proofs.push(author);
                None
            }
        };
        if let Some((span, Role::Growth)) = span
            && order.has_surplus
            && order.strands.len() >= tracked_spans(context)
        {
            order.add_surplus();
            self.goals.remove(&author);
            return Some(span);
        }
        self.goals.set_stage(author, Stage::Asked);
        let goal = self.goals.get_mut(&author).expect("a listed goal exists");
        (goal.stored_when_asked, goal.waiting_since) = (Some(stored), None);
        let (span, role) = span?;
        goal.take_lease(&mut context.leases, self.standing);
        order.add(span, role);
        Some(span)
    }
}

/// How many spans a fetch with surplus keeps track of. The rest of the room is for the survey.
fn tracked_spans(context: &Context) -> usize {
    context.config.max_goals.div_ceil(3)
}
