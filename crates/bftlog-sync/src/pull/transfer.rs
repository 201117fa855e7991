//! One fetch, from its first span until all that it brought has been looked at.

use std::{collections::VecDeque, time::Duration};

use bftlog_core::{Authentic, Proof};

use super::{order::Order, parking::Role, window::Window};
use crate::{
    Violation,
    context::Context,
    leases::Leases,
    outbox::Outbox,
    v1::Rewind,
    wire::{Control, Fetch, Lane, MAX_SPANS, Span},
};

/// How long parked messages may fill a fetch's window before other logs get a fetch of their own.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What a fetch is for.
#[derive(Debug)]
pub(super) enum Errand {
    Goals(Order),
    /// The tips of own logs.
    Scout,
    /// The chains of the outline.
    Outline,
    /// A trace, in version 1.
    Rewind(Rewind),
}

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly all are messages")]
pub(super) enum Arrival {
    Message(Authentic, Role),
    Proof(Box<Proof>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cancellation {
    None,
    Due,
    Sent,
}

#[derive(Debug)]
pub(super) struct Transfer {
    pub(super) errand: Errand,
    pub(super) window: Window,
    pub(super) unsent: VecDeque<Span>,
    /// Whether more spans may be added, so that the `Fetch` itself must wait.
    pub(super) is_gathering: bool,
    is_requested: bool,
    arrivals: VecDeque<Arrival>,
    /// Since when parked messages have filled the window.
    paused_since: Option<Duration>,
    cancellation: Cancellation,
    /// Whether what comes is ignored.
    pub(super) is_abandoned: bool,
    pub(super) has_ended: bool,
}

impl Transfer {
    pub(super) fn new(errand: Errand, spans: Vec<Span>, window: Window) -> Self {
        Self {
            errand,
            window,
            unsent: spans.into(),
            is_gathering: false,
            is_requested: false,
            arrivals: VecDeque::new(),
            paused_since: None,
            cancellation: Cancellation::None,
            is_abandoned: false,
            has_ended: false,
        }
    }

    pub(super) fn order(&mut self) -> Option<&mut Order> {
        if let Errand::Goals(order) = &mut self.errand { Some(order) } else { None }
    }

    pub(super) fn is_running(&self) -> bool {
        self.is_requested && !self.has_ended
    }

    pub(super) fn is_owed(&self) -> bool {
        self.is_running() && (self.window.has_credit() || self.cancellation == Cancellation::Sent)
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.cancellation != Cancellation::None
    }

    pub(super) fn weight(&self) -> usize {
        let errand = match &self.errand {
            Errand::Goals(order) => order.weight(),
            Errand::Rewind(rewind) => rewind.weight(),
            Errand::Scout | Errand::Outline => 0,
        };
        let lists =
            self.unsent.len() * size_of::<Span>() + self.arrivals.len() * size_of::<Arrival>();
        errand + lists + if self.is_abandoned { 0 } else { self.window.backlog() }
    }

    pub(super) fn decline(&mut self, index: u32) -> Result<(), Violation> {
        self.order().map_or(Ok(()), |order| order.decline(index))
    }

    pub(super) fn take_messages(&mut self, messages: Vec<Authentic>) -> Result<(), Violation> {
        self.window.take_frame(messages.iter().map(|it| it.as_bytes().len()).sum())?;
        if !self.is_abandoned {
            for message in messages {
                let role = self
                    .order()
                    .map_or(Ok(Role::Ancestor), |it| it.expect(&message.reference()))?;
                self.arrivals.push_back(Arrival::Message(message, role));
            }
        }
        Ok(())
    }

    pub(super) fn take_evidence(&mut self, message: Authentic) -> Result<(), Violation> {
        self.window.take_frame(message.as_bytes().len())?;
        self.order()
            .ok_or(Violation::Unasked("evidence"))?
            .expect_evidence(&message.header().author)?;
        self.postpone(Arrival::Message(message, Role::Evidence));
        Ok(())
    }

    /// Puts something behind all that has come so far.
    pub(super) fn postpone(&mut self, arrival: Arrival) {
        if !self.is_abandoned {
            self.arrivals.push_back(arrival);
        }
    }

    pub(super) fn has_arrivals(&self) -> bool {
        !self.arrivals.is_empty()
    }

    pub(super) fn pop_arrival(&mut self) -> Option<Arrival> {
        self.arrivals.pop_front()
    }

    /// Sends what is due: the request, credit, or the cancellation. `parked` is the size of all
    /// messages of goals that wait for a parent.
    pub(super) fn poll(
        &mut self,
        context: &mut Context,
        outbox: &mut Outbox,
        lane: Lane,
        parked: usize,
    ) {
        while !self.is_requested && outbox.has_room(context) {
            let Some(request) = self.next_request() else { break };
            outbox.request(context, lane, &request);
        }
        if !self.is_running() {
            self.paused_since = None;
            return;
        }
        if self.cancellation == Cancellation::Due {
            self.cancellation = Cancellation::Sent;
            outbox.request(context, lane, &Control::Cancel);
        } else if !self.is_cancelled()
            && let Some(bytes) = self.window.grant(context, parked)
        {
            outbox.request(context, lane, &Control::Credit(bytes));
        }
        let is_paused = !self.is_cancelled() && self.window.is_full_of_parked();
        self.paused_since = self.paused_since.or(Some(context.now)).filter(|_| is_paused);
    }

    fn next_request(&mut self) -> Option<Control> {
        let is_last = !self.is_gathering && self.unsent.len() <= MAX_SPANS;
        let spans: Vec<_> = self.unsent.drain(..self.unsent.len().min(MAX_SPANS)).collect();
        if !is_last {
            return (!spans.is_empty()).then_some(Control::Spans(spans));
        }
        self.is_requested = true;
        let mut fetch =
            Fetch { spans, credit: self.window.first_size() as u32, ..Fetch::default() };
        if let Errand::Goals(order) = &self.errand {
            fetch.evidence = order.evidence.iter().map(|(author, _)| *author).collect();
            fetch.proofs.clone_from(&order.proofs);
        }
        Some(Control::Fetch(fetch))
    }

    pub(super) fn is_paused(&self) -> bool {
        self.paused_since.is_some()
    }

    pub(super) fn review_due(&self) -> Option<Duration> {
        Some(self.paused_since? + LONGEST_PAUSE)
    }

    /// Whether it has been paused for long. If so, that time starts anew.
    pub(super) fn take_long_pause(&mut self, now: Duration) -> bool {
        let is_long = self.review_due().is_some_and(|due| due <= now);
        if is_long {
            self.paused_since = Some(now);
        }
        is_long
    }

    /// Asks for the fetch to end. What is on its way is still taken.
    pub(super) fn cancel(&mut self) {
        if !self.is_cancelled() {
            (self.cancellation, self.paused_since) = (Cancellation::Due, None);
            (self.unsent, self.is_gathering) = (VecDeque::new(), false);
        }
    }

    /// Asks for the fetch to end, and takes nothing more of it.
    pub(super) fn abandon(&mut self, leases: &mut Leases) {
        self.cancel();
        self.release_surplus(leases);
        (self.arrivals, self.is_abandoned) = (VecDeque::new(), true);
        if let Errand::Rewind(rewind) = &mut self.errand {
            *rewind = Rewind::default();
        }
    }

    pub(super) fn release_surplus(&mut self, leases: &mut Leases) {
        if let Some(standing) = self.order().and_then(|order| order.surplus_lease.take()) {
            leases.release(None, standing);
        }
    }
}
