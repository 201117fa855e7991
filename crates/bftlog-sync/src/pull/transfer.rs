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
    session::{Outbox, Shared},
    wire::{Control, Fetch, Span},
};

/// Why a span was asked for, which decides whether its messages are still taken when they come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To lengthen a log.
    Growth,
    /// One message, which forks a log or changes its proof.
    Witness,
    /// Because another message depends on it.
    Ancestry,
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
    /// Whether the start is known to be on the tip's chain, and not a guess.
    pub(super) is_anchored: bool,
    pub(super) course: Course,
    /// The seq of the last message that came.
    pub(super) received: u64,
    /// The last of them that is stored.
    pub(super) stored: Option<Link>,
    pub(super) added_any: bool,
}

impl Strand {
    pub(super) fn new(span: Span, purpose: Purpose, is_anchored: bool) -> Self {
        let (course, received) = (Course::Flowing, span.after);
        Self { span, purpose, is_anchored, course, received, stored: None, added_any: false }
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
    /// Whether anything was stored or learnt.
    pub(super) got_somewhere: bool,
    pub(super) is_abandoned: bool,
    /// `Some` once the fetch is cancelled; holds whether the neighbour has been told.
    cancelled: Option<bool>,

    window: usize,
    /// What the neighbour may still send.
    credit: i64,
    ungranted: usize,
    wasted: usize,

    started: Duration,
    pub(super) last_heard: Duration,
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
            got_somewhere: false,
            is_abandoned: false,
            cancelled: None,
            window,
            credit: credit.into(),
            ungranted: 0,
            wasted: 0,
            started: now,
            last_heard: now,
            stride: (now, 0),
        };
        (transfer, Control::Fetch(request))
    }

    pub(super) fn names(&self, author: &Author) -> bool {
        self.by_author.contains_key(author)
    }

    pub(super) fn strand_of(&mut self, author: &Author) -> &mut Strand {
        &mut self.strands[self.by_author[author]]
    }

    /// The strand that a message must be the next of.
    pub(super) fn expect(&mut self, message: &Reference) -> Result<&mut Strand, Violation> {
        let strand = self.by_author.get(&message.author).map(|index| &mut self.strands[*index]);
        let is_next =
            |it: &&mut Strand| it.received < it.span.until && it.received + 1 == message.seq;
        let strand = strand.filter(is_next).ok_or(Violation::Unasked("a message"))?;
        strand.received = message.seq;
        Ok(strand)
    }

    /// A frame of messages begins. A neighbour may start one whenever it has any credit left.
    pub(super) fn begin_frame(&mut self, now: Duration) -> Result<(), Violation> {
        self.last_heard = now;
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
        self.got_somewhere = true;
        let growth = bytes.min(shared.config.max_window_bytes.saturating_sub(self.window));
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
                outbox.send(shared, &Control::Cancel);
            }
            // Less than a quarter of the window is not worth a frame.
            None if self.ungranted >= self.window / 4 => {
                let bytes = std::mem::take(&mut self.ungranted);
                self.credit += bytes as i64;
                outbox.send(shared, &Control::Credit(bytes as u32));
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

    pub(super) fn lease(&self, holder: NeighbourId, leases: &mut Leases) {
        leases.take(holder, self.by_author.keys().copied());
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
