//! The answer to one fetch: all its spans, merged into the order of the journal.

use std::{cmp::Reverse, collections::BinaryHeap, mem};

use bftlog_core::{
    Author, Damage, Journal, Log, Position, Replica,
    chain::{self, Range},
};
use bytes::Bytes;

use crate::{
    session::Shared,
    wire::{Control, EVIDENCE, Fetch, MESSAGES, Span},
};

/// Opening a span takes a few dozen reads, so other work gets a turn after this many.
const SPANS_PER_STEP: usize = 2048;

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
    /// One for each span that was opened so far.
    ranges: Vec<Range>,
    declined: Vec<u32>,
    /// The next message of each range that has one.
    heads: BinaryHeap<Reverse<(Position, usize)>>,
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
        if self.ranges.len() < self.fetch.spans.len() {
            self.open_some(shared, replica);
            if self.ranges.len() < self.fetch.spans.len() {
                return Step::Pause;
            }
        }
        if !self.declined.is_empty() {
            return Step::Send(Control::Declined(mem::take(&mut self.declined)).encode());
        }
        while !self.heads.is_empty() || !self.fetch.evidence.is_empty() {
            if self.credit <= 0 {
                return Step::AwaitCredit;
            }
            let frame = match self.fetch.evidence.pop_if(|_| self.heads.is_empty()) {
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

    fn open_some<J: Journal>(&mut self, shared: &mut Shared, replica: &Replica<J>) {
        for index in (self.ranges.len()..self.fetch.spans.len()).take(SPANS_PER_STEP) {
            let range = shared.readable(open(replica, &self.fetch.spans[index])).flatten();
            if range.is_none() {
                self.declined.push(index as u32);
            }
            self.ranges.push(range.unwrap_or_default());
            self.advance(shared, replica.journal(), index);
        }
    }

    /// A span that meets damage just ends. The neighbour gets the rest elsewhere.
    fn messages(&mut self, shared: &mut Shared, journal: &impl Journal) -> Vec<u8> {
        let room = shared.config.batch_bytes.min(self.credit as usize);
        let (mut parts, mut bytes) = (vec![Bytes::from_static(&[MESSAGES])], 1);
        while let Some(&Reverse((position, index))) = self.heads.peek() {
            let body = shared.readable(journal.body(position));
            let length = body.as_ref().map_or(0, Bytes::len);
            if parts.len() > 1 && bytes + length > room {
                break;
            }
            self.heads.pop();
            if let Some(body) = body {
                bytes += length;
                parts.push(body);
                self.advance(shared, journal, index);
            }
        }
        parts.concat()
    }

    fn advance(&mut self, shared: &mut Shared, journal: &impl Journal, index: usize) {
        match shared.readable(self.ranges[index].next(journal)).flatten() {
            Some(position) => self.heads.push(Reverse((position, index))),
            None => self.ranges[index] = Range::default(),
        }
    }
}

/// `None` if the tip is not held, or does not descend from the anchor.
fn open<J: Journal>(replica: &Replica<J>, span: &Span) -> Result<Option<Range>, Damage> {
    let journal = replica.journal();
    let Some(tip) = replica.locate(&span.tip)? else { return Ok(None) };
    let Some(end) = chain::ancestor(journal, tip, span.until)? else { return Ok(None) };
    let base = chain::ancestor(journal, end, span.after)?;
    if ![Span::anchor_of(None), Span::anchor_of(base.map(|link| link.id))].contains(&span.anchor) {
        return Ok(None);
    }
    Range::after(journal, span.after, end).map(Some)
}

fn evidence<J: Journal>(shared: &mut Shared, replica: &Replica<J>, author: &Author) -> Vec<u8> {
    let link = replica.frontier().get(author).and_then(Log::evidence);
    let body = link.and_then(|link| shared.readable(replica.journal().body(link.position)));
    [&[EVIDENCE][..], &body.unwrap_or_default()].concat()
}
