//! Finds the newest message that we hold in the log history of one that we lack.

use bftlog_core::{Damage, Journal, Link, MessageId, Reference, Replica, limits::PROBE_WIDTH};

use crate::wire::Probe;

/// The message sought lies between `held` and `limit`. Each probe divides that range by
/// [`PROBE_WIDTH`].
#[derive(Debug, Clone, Copy)]
pub(super) struct Search {
    pub(super) tip: Reference,
    pub(super) held: Option<Link>,
    limit: u64,
}

impl Search {
    /// A search of the whole chain.
    pub(super) fn new<J: Journal>(replica: &Replica<J>, tip: Reference) -> Self {
        // No message that is held has a number above their count.
        let stored = replica.holding(&tip.author).map_or(0, |holding| holding.messages);
        Self { tip, held: None, limit: stored.min(tip.seq - 1) }
    }

    /// A search whose result is known.
    pub(super) fn ended(tip: Reference, held: Link) -> Self {
        Self { tip, held: Some(held), limit: held.seq }
    }

    /// `None` once the search has ended.
    pub(super) fn probe(&self) -> Option<Probe> {
        let low = self.held.map_or(0, |held| held.seq);
        let step = self.limit.saturating_sub(low).div_ceil(PROBE_WIDTH as u64);
        let descending = std::iter::successors(Some(self.limit), |seq| seq.checked_sub(step));
        let seqs: Vec<_> = descending.take_while(|seq| *seq > low).collect();
        (!seqs.is_empty()).then_some(Probe { tip: self.tip, seqs })
    }

    /// Takes the answer to a probe.
    pub(super) fn narrow<J: Journal>(
        &mut self,
        replica: &Replica<J>,
        seqs: &[u64],
        ids: &[MessageId],
    ) -> Result<(), Damage> {
        for (&seq, &id) in seqs.iter().zip(ids) {
            if let Some(link) = replica.locate(&Reference { seq, id, ..self.tip })? {
                self.held = Some(link);
                break;
            }
            self.limit = seq - 1;
        }
        Ok(())
    }
}
