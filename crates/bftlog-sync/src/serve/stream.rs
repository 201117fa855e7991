//! The answer to one fetch: all its spans, merged into the order of the journal.

use std::mem;

use bftlog_core::{Author, Damage, Journal, Log, Replica, chain};
use bytes::Bytes;

use super::merge::{CHAINS_PER_STEP, Merge, Run};
use crate::{
    session::Shared,
    wire::{Control, EVIDENCE, Fetch, MESSAGES, Span},
};

pub(super) enum Step {
    Send(Bytes),
    /// Send the proofs against these authors, then step again.
    Prove(Vec<Author>),
    /// Step again after others have had a turn.
    Pause,
    AwaitCredit,
    End,
}

#[derive(Debug, Default)]
pub(super) struct Stream {
    fetch: Fetch,
    credit: i64,
    /// How many spans have been looked up.
    resolved: usize,
    /// Those that will be served, until all are looked up.
    runs: Vec<Run>,
    declined: Vec<u32>,
    merge: Merge,
}

impl Stream {
    pub(super) fn new(fetch: Fetch) -> Self {
        Self { credit: fetch.credit.into(), fetch, ..Self::default() }
    }

    pub(super) fn grant(&mut self, bytes: u32) {
        self.credit = self.credit.saturating_add(bytes.into());
    }

    pub(super) fn cut_short(&mut self) {
        *self = Self::default();
    }

    pub(super) fn step<J: Journal>(&mut self, shared: &mut Shared, replica: &Replica<J>) -> Step {
        if self.resolved < self.fetch.spans.len() {
            self.resolve_some(shared, replica);
            if self.resolved < self.fetch.spans.len() {
                return Step::Pause;
            }
            self.merge = Merge::new(shared, replica.journal(), mem::take(&mut self.runs));
        }
        if !self.declined.is_empty() {
            return Step::Send(Control::Declined(mem::take(&mut self.declined)).encode());
        }
        while !self.merge.is_done() || !self.fetch.evidence.is_empty() {
            if self.credit <= 0 {
                return Step::AwaitCredit;
            } else if !self.merge.prepare(shared, replica.journal()) {
                return Step::Pause;
            }
            let frame = match self.fetch.evidence.pop_if(|_| self.merge.is_done()) {
                Some(author) => evidence(shared, replica, &author),
                None => self.messages(shared, replica.journal()),
            };
            if frame.len() > 1 {
                self.credit -= frame.len() as i64 - 1;
                return Step::Send(frame.into());
            }
        }
        // An offline proof is kept only for a log that is held, so it follows the log.
        let served = mem::take(&mut self.fetch.spans).into_iter().map(|span| span.tip.author);
        let offline = served.filter(|author| replica.offline_proofs().contains_key(author));
        let authors: Vec<_> = offline.chain(self.fetch.proofs.drain(..)).collect();
        if authors.is_empty() { Step::End } else { Step::Prove(authors) }
    }

    fn resolve_some<J: Journal>(&mut self, shared: &mut Shared, replica: &Replica<J>) {
        for span in self.fetch.spans[self.resolved..].iter().take(CHAINS_PER_STEP) {
            match shared.readable(resolve(replica, span)).flatten() {
                Some(run) => self.runs.push(run),
                None => self.declined.push(self.resolved as u32),
            }
            self.resolved += 1;
        }
    }

    fn messages(&mut self, shared: &mut Shared, journal: &impl Journal) -> Vec<u8> {
        let most = shared.config.batch_bytes.min(self.credit as usize);
        // The first message goes whatever its size.
        let (mut parts, mut bytes, mut room) =
            (vec![Bytes::from_static(&[MESSAGES])], 1, usize::MAX);
        while let Some(body) = self.merge.next(shared, journal, room) {
            bytes += body.len();
            room = most.saturating_sub(bytes);
            parts.push(body);
        }
        parts.concat()
    }
}

/// `None` if the tip is not held, or does not descend from the anchor.
fn resolve<J: Journal>(replica: &Replica<J>, span: &Span) -> Result<Option<Run>, Damage> {
    let journal = replica.journal();
    let Some(tip) = replica.locate(&span.tip)? else { return Ok(None) };
    let Some(end) = chain::ancestor(journal, tip, span.until)? else { return Ok(None) };
    let base = chain::ancestor(journal, end, span.after)?;
    if ![Span::anchor_of(None), Span::anchor_of(base.map(|link| link.id))].contains(&span.anchor) {
        return Ok(None);
    }
    Ok(replica.holding(&span.tip.author).map(|holding| Run::new(holding, base, end)))
}

fn evidence<J: Journal>(shared: &mut Shared, replica: &Replica<J>, author: &Author) -> Vec<u8> {
    let link = replica.frontier().get(author).and_then(Log::evidence);
    let body = link.and_then(|link| shared.readable(replica.journal().body(link.position)));
    [&[EVIDENCE][..], &body.unwrap_or_default()].concat()
}
