//! One running fetch: what was asked for, how much may come, and how it is going.

use std::time::Duration;

use bftlog_core::{
    Author, Link, Reference,
    limits::{FETCH_LEASE, STALL_BYTES, STALL_TIMEOUT},
};
use foldhash::HashMap;

use crate::{
    NeighbourId, Violation,
    leases::Leases,
    outbox::Outbox,
    session::Shared,
    wire::{Control, Fetch, Span},
};

/// The window quadruples with each round trip. Until it holds several frames, cores stand idle.
const WINDOW_GROWTH: usize = 3;

/// Why a span was asked for, which decides whether its messages are still taken when they come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To lengthen a log.
    Growth,
    /// One message, which forks a log or changes its proof.
    Witness,
    /// Because another message depends on it.
    Ancestry,
    /// One message from the far end of a chain, only to learn what it depends on.
    Scout,
}

/// How a span is going.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Course {
    Flowing,
    /// A message lacked a parent.
    Blocked,
    /// The neighbour will not serve it from where we thought that it starts.
    Declined,
    /// The rest is no longer wanted.
    Dropped,
}

#[derive(Debug)]
pub(super) struct Strand {
    pub(super) span: Span,
    pub(super) purpose: Purpose,
    /// Whether the start may turn out not to be on the tip's chain.
    pub(super) is_guess: bool,
    /// Whether a message of another author waits for part of it.
    pub(super) is_needed: bool,
    pub(super) course: Course,
    /// The seq of the last message that came.
    received: u64,
    /// The last of them that is stored.
    pub(super) stored: Option<Link>,
    pub(super) added_any: bool,
    /// Whether its log had been blocked, and has moved again.
    pub(super) is_unblocked: bool,
}

impl Strand {
    pub(super) fn new(span: Span, purpose: Purpose, is_guess: bool, is_needed: bool) -> Self {
        Self {
            span,
            purpose,
            is_guess,
            is_needed,
            course: Course::Flowing,
            received: span.after,
            stored: None,
            added_any: false,
            is_unblocked: false,
        }
    }

    /// The strand that scouts a tip.
    pub(super) fn scout(tip: Reference) -> Self {
        let span = Span { tip, after: tip.seq - 1, anchor: Span::anchor_of(None), until: tip.seq };
        Self::new(span, Purpose::Scout, false, false)
    }
}

#[derive(Debug)]
pub(super) struct Transfer {
    pub(super) strands: Vec<Strand>,
    by_author: HashMap<Author, usize>,
    /// The authors whose evidence has not come yet.
    pub(super) evidence: Vec<Author>,
    pub(super) proofs: Vec<Author>,
    /// The missing parents of the first message that had any.
    pub(super) first_missing: Option<Vec<Reference>>,
    /// Whether it has revealed a new need, or a new obstacle.
    pub(super) has_taught: bool,
    pub(super) is_abandoned: bool,
    /// `Some` once the fetch is cancelled; holds whether the neighbour has been told.
    cancelled: Option<bool>,

    window: usize,
    /// What the neighbour may still send.
    credit: i64,
    ungranted: usize,
    wasted: usize,

    started: Duration,
    /// When [`STALL_BYTES`] were last completed, and how many have come since.
    stride: (Duration, usize),
}

impl Transfer {
    /// The state of a new fetch, and its request.
    pub(super) fn start(
        shared: &Shared,
        strands: Vec<Strand>,
        evidence: Vec<Author>,
        proofs: Vec<Author>,
    ) -> (Self, Control) {
        let (window, now) = (shared.config.initial_window_bytes, shared.now);
        let spans = strands.iter().map(|strand| strand.span).collect();
        let credit = window as u32;
        let request = Fetch { spans, evidence: evidence.clone(), proofs: proofs.clone(), credit };
        let transfer = Self {
            by_author: strands.iter().map(|strand| strand.span.tip.author).zip(0..).collect(),
            strands,
            evidence,
            proofs,
            first_missing: None,
            has_taught: false,
            is_abandoned: false,
            cancelled: None,
            window,
            credit: credit.into(),
            ungranted: 0,
            wasted: 0,
            started: now,
            stride: (now, 0),
        };
        (transfer, Control::Fetch(request))
    }

    pub(super) fn is_scouting(&self) -> bool {
        self.strands.first().is_some_and(|strand| strand.purpose == Purpose::Scout)
    }

    /// Whether a span was asked for that ends in this very message.
    pub(super) fn has_tip(&self, message: &Reference) -> bool {
        let span = self.by_author.get(&message.author).map(|index| self.strands[*index].span);
        span.is_some_and(|span| span.tip == *message && span.until == message.seq)
    }

    /// The index of the strand that a message must be the next of.
    pub(super) fn expect(&mut self, message: &Reference) -> Result<usize, Violation> {
        let unasked = || Violation::Unasked("a message");
        let index = *self.by_author.get(&message.author).ok_or_else(unasked)?;
        let Strand { span, received, .. } = &mut self.strands[index];
        let is_next = *received < span.until && *received + 1 == message.seq;
        if !is_next || (message.seq == span.tip.seq && *message != span.tip) {
            return Err(unasked());
        }
        *received = message.seq;
        Ok(index)
    }

    pub(super) fn expect_evidence(&mut self, author: &Author) -> Result<(), Violation> {
        let index = self.evidence.iter().position(|asked| asked == author);
        self.evidence.swap_remove(index.ok_or(Violation::Unasked("evidence"))?);
        Ok(())
    }

    /// A span may be declined once, before any of it has come. None of it may come afterwards.
    pub(super) fn decline(&mut self, index: usize) -> Result<(), Violation> {
        let strand = self.strands.get_mut(index).filter(|it| it.received == it.span.after);
        let strand = strand.ok_or(Violation::Unasked("a refusal"))?;
        (strand.course, strand.received) = (Course::Declined, strand.span.until);
        Ok(())
    }

    /// A frame of messages begins. A neighbour may start one whenever it has any credit left.
    pub(super) fn begin_frame(&self) -> Result<(), Violation> {
        if self.credit > 0 { Ok(()) } else { Err(Violation::Unasked("a frame past its credit")) }
    }

    /// Accounts for a message. Useful ones widen the window, and too many others end the fetch.
    pub(super) fn account(&mut self, shared: &Shared, bytes: usize, useful: bool) {
        self.credit -= bytes as i64;
        self.ungranted += bytes;
        if !useful {
            self.wasted += bytes;
            if self.wasted >= shared.config.initial_window_bytes {
                self.cancel();
            }
            return;
        }
        let room = shared.config.max_window_bytes.saturating_sub(self.window);
        let growth = room.min(WINDOW_GROWTH * bytes);
        (self.window, self.ungranted) = (self.window + growth, self.ungranted + growth);
        self.stride.1 += bytes;
        if self.stride.1 >= STALL_BYTES {
            self.stride = (shared.now, 0);
        }
    }

    pub(super) fn poll(&mut self, shared: &mut Shared, outbox: &mut Outbox) {
        match &mut self.cancelled {
            Some(true) => {}
            Some(told) => {
                *told = true;
                outbox.request(shared, &Control::Cancel);
            }
            // Less than a quarter of the window is not worth a frame.
            None if self.ungranted >= self.window / 4 => {
                let bytes = std::mem::take(&mut self.ungranted);
                self.credit += bytes as i64;
                outbox.request(shared, &Control::Credit(bytes as u32));
            }
            None => {}
        }
    }

    /// Asks for the fetch to end. What is on its way is still taken.
    pub(super) fn cancel(&mut self) {
        self.cancelled.get_or_insert(false);
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.cancelled.is_some()
    }

    /// Asks for the fetch to end, and takes nothing more of it.
    pub(super) fn abandon(&mut self) {
        self.cancel();
        self.is_abandoned = true;
    }

    pub(super) fn release(&self, holder: NeighbourId, leases: &mut Leases) {
        leases.release(holder, self.by_author.keys().copied());
    }

    pub(super) fn stall_due(&self) -> Duration {
        self.stride.0 + STALL_TIMEOUT
    }

    pub(super) fn lease_due(&self) -> Duration {
        self.started + FETCH_LEASE
    }
}
