//! What a server sends unasked: changes to logs, its digest, and offline proofs.

use std::{collections::BTreeSet, mem, ops::Bound};

use bftlog_core::{
    Author, Frontier, Journal, Log, Replica,
    limits::{MAX_CLAIMS_PER_FRAME, MAX_PROOFS_PER_FRAME},
};
use bytes::Bytes;

use crate::{
    context::Context,
    limits::MAX_CHANGES,
    wire::{self, Control},
};

#[derive(Debug, Default)]
pub(crate) struct News {
    is_v1: bool,
    changed: BTreeSet<Author>,
    /// The logs to announce when the next round begins.
    refined: BTreeSet<Author>,
    is_digest_due: bool,
    /// Whether a change has been left out, and the neighbour is yet to hear of that.
    has_overflowed: bool,
    proofs: BTreeSet<Author>,
    /// While all offline proofs are being sent: where the next one is to be found.
    all_proofs_from: Option<Bound<Author>>,
}

impl News {
    pub(super) fn new(is_v1: bool) -> Self {
        let all_proofs_from = Some(Bound::Unbounded);
        Self { is_v1, is_digest_due: true, all_proofs_from, ..Self::default() }
    }

    pub(crate) fn begin_round(&mut self) {
        self.is_digest_due = true;
        mem::take(&mut self.refined).into_iter().for_each(|author| self.announce(author));
    }

    pub(crate) fn announce(&mut self, author: Author) {
        self.has_overflowed |= !insert_if_room(&mut self.changed, author);
    }

    /// In version 1 the round's digest alone tells of it.
    pub(crate) fn announce_with_round(&mut self, author: Author) {
        self.has_overflowed |= !self.is_v1 && !insert_if_room(&mut self.refined, author);
    }

    /// Has a neighbour of version 2 look afresh at all that it could not get.
    pub(crate) fn announce_everything(&mut self) {
        self.has_overflowed |= !self.is_v1;
    }

    pub(crate) fn relay_proof(&mut self, author: Author) {
        if !insert_if_room(&mut self.proofs, author) {
            self.relay_all_proofs();
        }
    }

    pub(crate) fn relay_all_proofs(&mut self) {
        self.all_proofs_from = Some(Bound::Unbounded);
    }

    /// Announcements go before the digest, which they may spare a survey.
    pub(super) fn next_frame(
        &mut self,
        context: &mut Context,
        frontier: &Frontier,
    ) -> Option<Bytes> {
        if mem::take(&mut self.has_overflowed) {
            self.is_digest_due = true;
            self.changed.clear();
            if !self.is_v1 {
                return Some(Control::Unannounced.encode());
            }
        }
        if self.changed.is_empty() {
            return mem::take(&mut self.is_digest_due)
                .then(|| Control::Digest(frontier.digest()).encode());
        }
        let authors = std::iter::from_fn(|| self.changed.pop_first()).take(MAX_CLAIMS_PER_FRAME);
        let claims: Vec<_> = authors.filter_map(|it| frontier.get(&it)).map(Log::state).collect();
        context.spend(claims.len() / 2);
        Some(Control::Announce(claims).encode())
    }

    pub(super) fn next_proofs<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
    ) -> Option<Bytes> {
        let held = replica.offline_proofs();
        let mut next = || {
            while let Some(author) = self.proofs.pop_first() {
                if let Some(proof) = held.get(&author) {
                    return Some(proof);
                }
            }
            let (author, proof) =
                held.range((self.all_proofs_from.take()?, Bound::Unbounded)).next()?;
            self.all_proofs_from = Some(Bound::Excluded(*author));
            Some(proof)
        };
        let proofs: Vec<_> =
            std::iter::from_fn(&mut next).take(MAX_PROOFS_PER_FRAME).cloned().collect();
        context.spend(4 * proofs.len());
        (!proofs.is_empty()).then(|| wire::encode_proofs(&proofs))
    }
}

fn insert_if_room(authors: &mut BTreeSet<Author>, author: Author) -> bool {
    if authors.len() >= MAX_CHANGES {
        return authors.contains(&author);
    }
    authors.insert(author);
    true
}
