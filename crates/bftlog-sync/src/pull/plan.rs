//! Learns from the requests that have ended, and makes the next ones.

use std::mem;

use bftlog_core::{Author, Journal, Log, Replica};

use super::{
    Puller,
    ancestry::Prospect,
    goals::{self, Stage, Step, UNBACKED, UNREADABLE},
    order::Order,
    outline::Outline,
    parking::Role,
    search::Search,
    transfer::{Errand, Transfer},
    window::Window,
    wish::{self, Wish},
};
use crate::{
    context::Context,
    outbox::Outbox,
    v1::{self, Rewind},
    wire::{self, Control, Lane, MAX_SPANS, Span},
};

const MAIN: usize = Lane::Main as usize;
const LANES: [Lane; 2] = [Lane::Main, Lane::Side];
/// So many logs are likely to depend on each other, and are best fetched from one neighbour.
const MANY_LOGS: usize = 64;

impl Puller {
    pub(crate) fn poll<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        LANES.into_iter().for_each(|lane| self.conclude(context, replica, lane));
        self.ancestry.conclude_trace();
        self.review_waiting(context, replica);
        if context.accepting && outbox.has_room(context) {
            self.scout(context);
            self.pursue_ancestry(context, replica, outbox);
            self.pursue_goals(context, replica, outbox);
        }
        self.patience.wait_for_parents(context.now, self.ancestry.has_deferred());
        let parked = self.ancestry.parking.goal_bytes();
        for (lane, transfer) in LANES.into_iter().zip(&mut self.transfers) {
            if let Some(transfer) = transfer {
                let parked = if transfer.order().is_some() { parked } else { 0 };
                transfer.poll(context, outbox, lane, parked);
            }
        }
        if self.is_main_fetch_in_the_way(context)
            && let Some(transfer) = &mut self.transfers[MAIN]
        {
            transfer.cancel();
            transfer.poll(context, outbox, Lane::Main, parked);
        }
    }

    /// Learns from a fetch that has ended, so that the next one is never the same in vain.
    fn conclude<J: Journal>(&mut self, context: &mut Context, replica: &Replica<J>, lane: Lane) {
        let is_over = |it: &mut Transfer| it.has_ended && !it.has_arrivals();
        let Some(mut transfer) = self.transfers[lane as usize].take_if(is_over) else { return };
        transfer.release_surplus(&mut context.leases);
        let (is_complete, window) = (!transfer.is_cancelled(), &transfer.window);
        let is_overtaken = window.is_overtaken() && !transfer.is_abandoned;
        let mut cost_bytes = window.first_size();
        match transfer.errand {
            Errand::Goals(order) => {
                cost_bytes +=
                    order.span_count() * size_of::<Span>() * if order.has_surplus { 2 } else { 1 };
                if order.has_surplus {
                    // What a whole answer has left out needs more than a guess.
                    self.survey
                        .look_again(is_complete || !(is_overtaken || window.has_been_useful()));
                }
                self.conclude_order(replica, &order, is_complete);
                self.patience.is_racing &= is_overtaken || !self.ancestry.parking.is_empty();
            }
            Errand::Scout => self.own.is_scouting = false,
            Errand::Outline if transfer.is_abandoned => {}
            Errand::Outline => {
                self.ancestry.has_failed |= self.ancestry.outline.conclude(is_complete)
            }
            Errand::Rewind(rewind) => self.ancestry.answer_trace(rewind.finish().collect()),
        }
        if is_overtaken {
            self.patience.lose(context.now, cost_bytes);
            self.drop_what_has_come(context);
        }
    }

    fn conclude_order<J: Journal>(
        &mut self,
        replica: &Replica<J>,
        order: &Order,
        is_complete: bool,
    ) {
        let strands =
            order.strands.iter().map(|it| (it.span.tip.author, it.is_declined.then_some(it.span)));
        let others = order.evidence.iter().map(|it| it.0).chain(order.proofs.iter().copied());
        for (author, declined) in strands.chain(others.map(|author| (author, None))) {
            let Some(goal) = self.goals.note_answered(author) else { continue };
            let was_searched = goal.search.take().is_some();
            match declined {
                // The guess that our own `last` is on that chain was wrong.
                Some(span) if span.after > 0 && !was_searched => {
                    (goal.search, goal.stored_when_asked) =
                        (Some(Search::new(replica, span.tip).into()), None);
                }
                Some(_) => goal.failure = Some(UNBACKED),
                None if is_complete => {}
                None => goal.stored_when_asked = None,
            }
        }
    }

    /// Looks again at what waits for other neighbours, when they have finished or taken too long.
    fn review_waiting<J: Journal>(&mut self, context: &mut Context, replica: &Replica<J>) {
        let releases = context.leases.releases();
        let has_changed = mem::replace(&mut self.patience.releases, releases) != releases;
        let is_race = self.patience.runs_out(context.now, replica.message_bytes());
        if is_race && self.ancestry.has_deferred() && self.goals.ready.len() > MANY_LOGS {
            // Those parents come cheaper as part of their logs, ahead of what waits for them.
            self.drop_what_has_come(context);
        }
        if has_changed || is_race {
            self.goals.has_news |= self.patience.is_waiting() || is_race;
            self.ancestry.stop_deferring();
        }
    }

    /// Whether a fetch whose window is full of parked messages keeps something else from being fetched.
    fn is_main_fetch_in_the_way(&mut self, context: &Context) -> bool {
        let Some(transfer) = &mut self.transfers[MAIN] else { return false };
        if self.is_v1 && transfer.is_paused() && !self.ancestry.has_deferred() {
            return true;
        }
        let parking = &self.ancestry.parking;
        transfer.take_long_pause(context.now)
            && transfer.order().is_some_and(|order| {
                let is_free = |author| !parking.blocks(author);
                !order.has_surplus && (order.unfinished().any(is_free) || self.goals.has_news)
            })
    }

    /// A lane for ancestry, if one is free. Version 1 has only the main one.
    fn side_lane(&self) -> Option<usize> {
        let lane = if self.is_v1 { MAIN } else { Lane::Side as usize };
        self.transfers[lane].is_none().then_some(lane)
    }

    fn start(&mut self, context: &Context, lane: usize, errand: Errand, spans: Vec<Span>) {
        let is_for_goals = matches!(errand, Errand::Goals(_));
        let size = match context.config.initial_window_bytes {
            size if self.patience.is_racing && is_for_goals => {
                self.patience.stake_bytes().min(4 * size)
            }
            size => size,
        };
        let parked = if is_for_goals { self.ancestry.parking.goal_bytes() } else { 0 };
        self.transfers[lane] =
            Some(Transfer::new(errand, spans, Window::new(context.now, size, parked)));
    }

    fn scout(&mut self, context: &Context) {
        let lane = self.transfers[MAIN].is_none().then_some(MAIN).or(self.side_lane());
        if let Some(lane) = lane.filter(|_| self.own.has_unscouted() && !self.own.is_scouting) {
            let spans = self.own.begin_scouting();
            self.start(context, lane, Errand::Scout, spans);
        }
    }

    /// Traces what is missing, then fetches the outline, and at last gives up on what is still parked.
    fn pursue_ancestry<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        while context.has_fuel()
            && !self.ancestry.is_tracing()
            && !self.ancestry.parking.has_leaving()
        {
            if self.ancestry.has_missing() {
                if !self.trace(context, replica, outbox) {
                    return;
                }
            } else if self.ancestry.has_deferred() || self.is_fetching_outline() {
                return;
            } else if !self.ancestry.outline.is_empty() {
                let Some(lane) = self.side_lane() else { return };
                let most = self.is_v1.then_some(MAX_SPANS);
                let spans =
                    self.ancestry.outline.ask(most, |parent| context.holds(replica, parent));
                if spans.is_empty() {
                    self.ancestry.outline = Outline::default();
                } else {
                    self.start(context, lane, Errand::Outline, spans);
                }
            } else if !self.ancestry.continue_from_checkpoint() {
                self.is_refilling &= !self.ancestry.has_failed && !self.ancestry.is_refused;
                if self.ancestry.parking.is_empty() {
                    self.ancestry.rest();
                } else {
                    self.ancestry.parking.give_up();
                }
                return;
            }
        }
    }

    fn is_fetching_outline(&self) -> bool {
        self.transfers.iter().flatten().any(|it| matches!(it.errand, Errand::Outline))
    }

    /// Returns false if the trace must wait for a fetch to end.
    fn trace<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) -> bool {
        let is_outline_full = self.ancestry.outline.weight() > context.config.outline_bytes;
        if (self.is_v1 && self.side_lane().is_none())
            || (is_outline_full && self.is_fetching_outline())
        {
            return false;
        } else if is_outline_full {
            self.ancestry.shed_outline();
        }
        let standing = self.patience.standing(context.now, self.standing);
        let sort = |context: &Context, author: &Author| {
            let is_coming = !self.patience.is_racing
                && !self.goals.has_lease(author)
                && context.leases.is_taken(Some(*author), standing);
            if !context.policy.affords(replica, author) || self.obstacles.bar_all_of(author) {
                Prospect::OverQuota
            } else if is_coming && !replica.has_forked(author) {
                Prospect::Coming
            } else {
                Prospect::Ask
            }
        };
        match self.ancestry.next_trace(context, replica, sort) {
            Some(trace) if self.is_v1 => {
                let (spans, rewind) = Rewind::start(&trace, context.config.max_window_bytes);
                self.start(context, MAIN, Errand::Rewind(rewind), spans);
            }
            Some(trace) => outbox.request(context, Lane::Main, &Control::Trace(trace)),
            None => {}
        }
        true
    }

    fn pursue_goals<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) {
        if mem::take(&mut self.ancestry.parking.has_freed_goal) {
            self.goals.wake_blocked(|author| self.ancestry.parking.blocks(author));
        }
        while context.has_fuel()
            && let Some(author) = self.goals.pop_fresh()
        {
            self.evaluate(context, replica, author);
        }
        if self.goals.has_fresh() {
            return;
        }
        if self.probes.is_none() && !self.is_refilling {
            let probes =
                self.goals.next_probes(if self.is_v1 { v1::MAX_PROBES } else { wire::MAX_PROBES });
            if !probes.is_empty() {
                outbox.request(context, Lane::Main, &Control::Probe(probes.clone()));
                self.probes = Some(probes);
            }
        }
        self.survey.advance(&context.policy, replica);
        // A fetch that takes surplus frees room for the survey, and so goes before it.
        if self.is_gathering() || self.would_overflow(context) {
            self.order(context, replica);
        }
        if let Some(ask) = self.survey.ask(self.goals.room(context)) {
            outbox.request(context, Lane::Main, &ask);
        }
        // Logs that depend on each other are best fetched together, so a survey that finds any runs
        // to its end first, or until there is no room for more.
        if !(self.survey.is_fruitful && self.survey.awaits_answer()) {
            self.order(context, replica);
            self.transfers[MAIN].iter_mut().for_each(|transfer| transfer.is_gathering = false);
        }
        if self.goals.has_fresh() {
            // The order has found some out of date.
            context.spend(context.fuel().max(0) as usize);
        }
    }

    /// Works out the next step towards a goal, or ends it.
    fn evaluate<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        author: Author,
    ) {
        let goal = self.goals.get_mut(&author).expect("a listed goal exists");
        if self.ancestry.parking.blocks(&author) {
            goal.stored_when_asked = None;
            return self.goals.set_stage(author, Stage::Blocked);
        }
        goal.release_lease(&mut context.leases);
        context.spend_on_locating(replica, &author, goal.claim.seq);
        let wish =
            context.readable(wish::wish(replica, &context.policy, &self.obstacles, &goal.claim));
        let is_in_vain = goal.stored_when_asked.take() == Some(goals::stored(replica, &author));
        let failure = match wish {
            None => Some(UNREADABLE),
            Some(Some(_)) => goal.failure.or(is_in_vain.then_some(UNBACKED)),
            Some(None) => None,
        };
        let wish = wish.flatten().filter(|_| failure.is_none());
        // An author who kept signing could otherwise restart the search for its fork for ever.
        let is_searching = goal.search.as_ref().is_some_and(|it| wish == Some(Wish::Chain(it.tip)));
        let has_newer_claim = !is_searching && goal.take_newer_claim(wish.is_none());
        let claim = goal.claim;
        match wish {
            _ if has_newer_claim => self.goals.set_stage(author, Stage::Fresh),
            Some(Wish::Chain(tip)) => match goal.step_towards(context, replica, tip) {
                Some(step) => self.goals.set_ready(author, step),
                None => self.goals.set_stage(author, Stage::Probing),
            },
            Some(Wish::Evidence) => self.goals.set_ready(author, Step::Evidence),
            Some(Wish::Proof) => self.goals.set_ready(author, Step::Proof),
            None => {
                self.goals.remove(&author);
                self.goals.has_news |= self.patience.is_waiting() || self.patience.is_racing;
                let ours = replica.frontier().get(&author);
                let lacks_more = ours.is_none_or(|log| !log.is_forked() && log.seq() < claim.seq);
                let exclusion = wish::exclusion(replica, &context.policy, &self.obstacles, &author);
                if let Some(reason) = exclusion.filter(|_| lacks_more) {
                    self.kept_out.note(reason, [author]);
                }
            }
        }
        if let Some(failure) = failure {
            self.note_failure(failure);
        }
    }

    fn is_gathering(&self) -> bool {
        self.transfers[MAIN].as_ref().is_some_and(|transfer| transfer.is_gathering)
    }

    /// Whether the running survey is finding more logs than there is room to keep track of.
    fn would_overflow(&self, context: &Context) -> bool {
        let may_have_surplus = !self.is_v1 && !self.survey.keeps_every_claim;
        may_have_surplus
            && self.survey.has_questions()
            && self.goals.ready.len() >= tracked_spans(context)
    }

    /// Starts a fetch for the goals that are ready, or adds them to the one that is being gathered.
    /// Those that another neighbour is delivering wait.
    fn order<J: Journal>(&mut self, context: &mut Context, replica: &Replica<J>) {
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
        let most_authors = if self.is_v1 { v1::MAX_AUTHORS } else { wire::MAX_AUTHORS };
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
        } else if !fits || (self.is_v1 && order.span_count() == MAX_SPANS) {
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
