//! The requests for missing ancestry.

use bftlog_core::{Author, Journal, Replica};

use super::{MAIN, Puller};
use crate::{
    context::Context,
    outbox::Outbox,
    pull::{ancestry::Prospect, transfer::Errand, wish::Obstacle},
    v1::Rewind,
    wire::{Control, Lane, MAX_SPANS},
};

impl Puller {
    /// Traces what is missing, then fetches the outline, and at last gives up on what is still parked.
    pub(super) fn pursue_ancestry<J: Journal>(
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
                let most = self.is_v1().then_some(MAX_SPANS);
                let spans =
                    self.ancestry.outline.ask(most, |parent| context.holds(replica, parent));
                if spans.is_empty() {
                    self.ancestry.drop_outline();
                } else {
                    self.ancestry.finish_traces();
                    self.start(context, lane, Errand::Outline, spans);
                }
            } else if !self.ancestry.continue_from_checkpoint(replica.message_count()) {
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
        if (self.is_v1() && self.side_lane().is_none())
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
            if !context.policy.affords(replica, author)
                || self.obstacles.get(author) == Some(Obstacle::OnlyChain)
            {
                Prospect::OverQuota
            } else if is_coming && !replica.has_forked(author) {
                Prospect::Coming
            } else {
                Prospect::Ask
            }
        };
        match self.ancestry.next_trace(context, replica, sort) {
            Some(trace) if self.is_v1() => {
                let (spans, rewind) = Rewind::start(&trace, context.config.max_window_bytes);
                self.start(context, MAIN, Errand::Rewind(rewind), spans);
            }
            Some(trace) => outbox.request(context, Lane::Main, &Control::Trace(trace)),
            None => {}
        }
        true
    }
}
