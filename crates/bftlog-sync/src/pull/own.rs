//! What a neighbour holds under the node's own keys.
//!
//! A node that has lost its newest messages must learn so before it signs. A claim proves nothing,
//! and the log may take long to arrive. So the claimed message is *scouted*: fetched alone, ahead of
//! everything else, only to see its signature.

use std::collections::BTreeMap;

use bftlog_core::{Author, Journal, LogState, Reference, Replica};

use crate::{
    context::Context,
    wire::{MAX_WANTS, Span},
};

#[derive(Debug, Default)]
pub(super) struct OwnLogs {
    claims: BTreeMap<Author, LogState>,
    /// Whether the neighbour has answered for every own key.
    has_told: bool,
    unscouted: BTreeMap<Author, Reference>,
    pub(super) is_scouting: bool,
}

impl OwnLogs {
    pub(super) fn claim(&self, author: &Author) -> Option<LogState> {
        self.claims.get(author).copied()
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = &LogState> {
        self.claims.values()
    }

    pub(super) fn is_pending(&self) -> bool {
        !self.has_told || self.has_unscouted() || self.is_scouting
    }

    pub(super) fn has_unscouted(&self) -> bool {
        !self.unscouted.is_empty()
    }

    /// The neighbour's frontier is the same as ours.
    pub(super) fn note_equal(&mut self) {
        self.has_told = true;
    }

    /// The question about one key is answered. Its claim follows, if there is one.
    pub(super) fn note_answer(&mut self, author: &Author, are_more_asked: bool) {
        self.claims.remove(author);
        self.has_told |= !are_more_asked;
    }

    pub(super) fn note_claim<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        claim: &LogState,
    ) {
        let author = claim.author;
        self.claims.insert(author, *claim);
        let witnesses = claim.forks.into_iter().flatten();
        let mut tips = witnesses
            .map(|id| Reference { author, seq: claim.seq + 1, id })
            .chain(claim.last_reference());
        if !replica.has_forked(&author)
            && let Some(tip) = tips.find(|tip| !context.holds(replica, tip))
        {
            self.unscouted.insert(author, tip);
        }
    }

    /// The spans that scout the claims which have come since the last call.
    pub(super) fn begin_scouting(&mut self) -> Vec<Span> {
        self.is_scouting = true;
        let tips = std::iter::from_fn(|| self.unscouted.pop_first()).take(MAX_WANTS);
        tips.map(|(_, tip)| Span::unanchored(tip.seq - 1, tip)).collect()
    }
}
