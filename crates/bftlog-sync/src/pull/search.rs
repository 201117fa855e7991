//! Finds the newest message that we hold in the log history of one that we lack.

use bftlog_core::{Journal, Link, MessageId, Reference, Replica};

use crate::{
    context::Context,
    wire::{PROBE_WIDTH, Probe},
};

/// The message sought lies between `held` and `limit`. Each probe divides that range by
/// [`PROBE_WIDTH`].
#[derive(Debug)]
pub(super) struct Search {
    pub(super) tip: Reference,
    pub(super) held: Option<Link>,
    limit: u64,
    /// The answer to the last probe, until it has been looked at.
    pub(super) answer: Vec<MessageId>,
}

impl Search {
    /// A search of the whole chain.
    pub(super) fn new<J: Journal>(replica: &Replica<J>, tip: Reference) -> Self {
        // No message that is held has a number above their count.
        let stored = replica.holding(&tip.author).map_or(0, |holding| holding.messages);
        Self { tip, held: None, limit: stored.min(tip.seq - 1), answer: Vec::new() }
    }

    /// `None` once the search has ended.
    pub(super) fn probe(&self) -> Option<Probe> {
        let low = self.held.map_or(0, |held| held.seq);
        let step = self.limit.saturating_sub(low).div_ceil(PROBE_WIDTH as u64);
        let descending = std::iter::successors(Some(self.limit), |seq| seq.checked_sub(step));
        let seqs: Vec<_> = descending.take_while(|seq| *seq > low).collect();
        (!seqs.is_empty()).then_some(Probe { tip: self.tip, seqs })
    }

    /// Takes in the answer, if one has come. Whatever lies below a held message is held.
    pub(super) fn narrow<J: Journal>(&mut self, context: &mut Context, replica: &Replica<J>) {
        let (seqs, tip) = (self.probe().map(|probe| probe.seqs).unwrap_or_default(), self.tip);
        let ids = seqs.into_iter().zip(std::mem::take(&mut self.answer));
        let messages: Vec<_> = ids.map(|(seq, id)| Reference { seq, id, ..tip }).collect();
        let mut unknown = &messages[..];
        while let (higher, [middle, lower @ ..]) = unknown.split_at(unknown.len() / 2) {
            context.spend_on_locating(replica, &tip.author, middle.seq);
            match context.readable(replica.locate(middle)).flatten() {
                Some(link) => (self.held, unknown) = (Some(link), higher),
                None => (self.limit, unknown) = (middle.seq - 1, lower),
            }
        }
    }
}
