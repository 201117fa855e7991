//! The answer to one fetch: all its spans, merged into the order of the journal.

use std::{collections::VecDeque, mem, time::Duration};

use bftlog_core::{
    Author, Damage, EntryKind, Journal, Log, Replica, chain, limits::MAX_PROOFS_PER_FRAME,
};
use bytes::Bytes;

use super::{
    batch::Batch,
    merge::{Merge, Run},
};
use crate::{
    Violation,
    context::Context,
    outbox,
    wire::{self, Control, EVIDENCE, Fetch, Lane, MAX_SPANS, MESSAGES, Span},
};

/// A frame holds about what the link carries in this time, so that a slow link shows steady progress.
const FRAME_TIME: Duration = Duration::from_millis(100);
/// The size of a frame until credit shows what the link carries, and the least after that.
const FIRST_BATCH_BYTES: usize = 32 * 1024;

/// One lane's fetch, from its first span to its end.
#[derive(Debug, Default)]
pub(crate) struct Stream {
    /// Whether the `Fetch` itself has come.
    is_open: bool,
    /// The spans that are yet to be looked up, frame by frame, each with the index of its first.
    spans: VecDeque<(u32, VecDeque<Span>)>,
    span_count: u32,
    declined: Vec<u32>,
    merge: Merge,
    evidence: Vec<Author>,
    proofs: Vec<Author>,
    credit: i64,
    /// When the fetch came, and how much more credit has come since.
    granted: (Duration, u64),
}

impl Stream {
    /// A server may stop any span short, and so may pass over those that it has no memory for.
    pub(crate) fn on_spans(
        &mut self,
        context: &Context,
        spans: Vec<Span>,
    ) -> Result<(), Violation> {
        self.add(spans)?;
        self.spans.pop_back_if(|(first, _)| context.is_crowded && *first > 0);
        Ok(())
    }

    pub(crate) fn on_fetch(&mut self, now: Duration, fetch: Fetch) -> Result<(), Violation> {
        self.add(fetch.spans)?;
        (self.evidence, self.proofs) =
            (fetch.evidence, [fetch.proofs, mem::take(&mut self.proofs)].concat());
        (self.is_open, self.credit) = (true, fetch.credit.into());
        self.granted = (now, 0);
        Ok(())
    }

    /// Credit and cancellations may cross with the end of their fetch, and then mean nothing.
    pub(crate) fn on_credit(&mut self, bytes: u32) {
        self.credit = self.credit.saturating_add(bytes.into());
        self.granted.1 = self.granted.1.saturating_add(bytes.into());
    }

    pub(crate) fn cut_short(&mut self) {
        *self = Self { is_open: self.is_open, span_count: self.span_count, ..Self::default() };
    }

    pub(super) fn weight(&self) -> usize {
        let spans: usize = self.spans.iter().map(|(_, spans)| spans.capacity()).sum();
        let lists = size_of_val(&self.declined[..]) + size_of_val(&self.proofs[..]);
        spans * size_of::<Span>() + lists + self.merge.weight()
    }

    /// `None` while it waits for the fetch or for credit, or if the fuel ran out.
    pub(super) fn next_frame<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        lane: Lane,
    ) -> Option<Bytes> {
        self.look_up_spans(context, replica);
        if !self.is_open || !self.spans.is_empty() {
            return None;
        } else if !self.declined.is_empty() {
            return Some(
                Control::Declined(take_last(&mut self.declined, MAX_SPANS)).encode_on(lane),
            );
        }
        while !self.merge.is_done() || !self.evidence.is_empty() {
            if self.credit <= 0 || !context.has_fuel() {
                return None;
            }
            let batch = match self.evidence.pop_if(|_| self.merge.is_done()) {
                Some(author) => evidence(context, replica, &author),
                None => self.messages(context, replica.journal(), lane),
            };
            self.credit -= batch.bytes() as i64;
            if let Some(frame) = batch.finish() {
                return Some(frame);
            }
        }
        if !self.proofs.is_empty() {
            let network = context.config.network.clone();
            let authors = take_last(&mut self.proofs, MAX_PROOFS_PER_FRAME);
            context.spend(16 * authors.len());
            let proofs =
                authors.iter().filter_map(|it| context.readable(replica.proof(&network, it))?);
            return Some(wire::encode_proofs(&proofs.collect::<Vec<_>>()));
        }
        *self = Self::default();
        Some(Control::End.encode_on(lane))
    }

    fn add(&mut self, spans: Vec<Span>) -> Result<(), Violation> {
        if self.is_open {
            return Err(Violation::Impatient);
        }
        let (first, count) = (self.span_count, spans.len() as u32);
        self.span_count =
            first.checked_add(count).ok_or_else(|| wire::malformed("too many spans"))?;
        self.spans.extend((count > 0).then(|| (first, spans.into())));
        Ok(())
    }

    fn look_up_spans<J: Journal>(&mut self, context: &mut Context, replica: &Replica<J>) {
        while let Some((index, spans)) = self.spans.front_mut().filter(|_| context.has_fuel()) {
            let span = spans.pop_front().expect("an empty list is removed");
            context.spend_on_locating(replica, &span.tip.author, span.tip.seq);
            context.spend_on_search(span.tip.seq - span.after);
            match context.readable(look_up(replica, &span)).flatten() {
                Some(run) => self.merge.add(run),
                None => self.declined.push(*index),
            }
            // An offline proof is kept only beside a log, so it follows the log.
            if span.after == 0 && replica.offline_proofs().contains_key(&span.tip.author) {
                self.proofs.push(span.tip.author);
            }
            *index += 1;
            self.spans.pop_front_if(|(_, spans)| spans.is_empty());
        }
    }

    fn messages(&mut self, context: &mut Context, journal: &impl Journal, lane: Lane) -> Batch {
        let frames = (context.now - self.granted.0).div_duration_f64(FRAME_TIME).max(1.0);
        let carried = FIRST_BATCH_BYTES.max((self.granted.1 as f64 / frames) as usize);
        let most = outbox::batch_bytes(context).min(carried).min(self.credit as usize);
        let mut batch = Batch::new([lane.prefix(), &[MESSAGES]].concat(), most);
        while let Some(message) = self.merge.next_if(context, journal, |it| batch.fits(it)) {
            batch.push(message);
        }
        batch
    }
}

fn take_last<T>(items: &mut Vec<T>, most: usize) -> Vec<T> {
    items.split_off(items.len().saturating_sub(most))
}

/// `None` if the tip is not held, or does not descend from the anchor.
fn look_up<J: Journal>(replica: &Replica<J>, span: &Span) -> Result<Option<Run>, Damage> {
    let journal = replica.journal();
    let Some(holding) = replica.holding(&span.tip.author) else { return Ok(None) };
    let Some(tip) = replica.locate(&span.tip)? else { return Ok(None) };
    let Some(end) = chain::ancestor(journal, tip, span.until)? else { return Ok(None) };
    let Some(first) = chain::ancestor(journal, end, span.after + 1)? else { return Ok(None) };
    if span.anchor != Span::anchor_of(None) {
        let base = chain::ancestor(journal, first, span.after)?;
        if span.anchor != Span::anchor_of(base.map(|link| link.id)) {
            return Ok(None);
        }
    }
    let is_trunk = !holding.has_branches || journal.entry(end.position)?.kind == EntryKind::Trunk;
    Ok(Some(Run::new(holding.number, first, end, is_trunk)))
}

fn evidence<J: Journal>(context: &mut Context, replica: &Replica<J>, author: &Author) -> Batch {
    let mut batch = Batch::new(vec![EVIDENCE], 0);
    let link = replica.frontier().get(author).and_then(Log::evidence);
    if let Some(body) = link.and_then(|it| context.readable(replica.journal().body(it.position))) {
        batch.push(body);
    }
    batch
}
