//! Counts what crosses the links.

use std::iter::Sum;

use bftlog_sync::wire::{Ancestor, Control, Frame};

/// The stream puts the length of each frame before it.
pub(super) const LENGTH_PREFIX_BYTES: usize = 4;

/// What has arrived over some links.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traffic {
    /// All frames, with their length prefixes.
    pub bytes: u64,
    /// Frames other than digests, which are all that idle neighbours send.
    pub busy_frames: u64,
    /// Signed messages, evidence included, whether or not they were stored.
    pub messages: u64,
    /// Requests for messages.
    pub fetches: u64,
    /// Requests for ids along chains.
    pub probes: u64,
    /// Requests for parts of the hash tree.
    pub asks: u64,
    /// Requests for ancestry.
    pub traces: u64,
}

impl Traffic {
    /// Requests of all kinds. Each costs a round trip.
    pub fn requests(&self) -> u64 {
        self.fetches + self.probes + self.asks + self.traces
    }

    pub(super) fn count(&mut self, length: usize, frame: Option<&Frame>) {
        self.bytes += (LENGTH_PREFIX_BYTES + length) as u64;
        let frame = frame.map(|frame| if let Frame::Side(inner) = frame { inner } else { frame });
        match frame {
            Some(Frame::Control(Control::Digest(_))) => return,
            Some(Frame::Control(Control::Fetch(_))) => self.fetches += 1,
            Some(Frame::Control(Control::Probe(_))) => self.probes += 1,
            Some(Frame::Control(Control::Ask(_))) => self.asks += 1,
            Some(Frame::Control(Control::Trace(_))) => self.traces += 1,
            Some(Frame::Ancestors(all)) => {
                self.messages +=
                    all.iter().filter(|it| matches!(it, Ancestor::Whole(_))).count() as u64;
            }
            Some(Frame::Messages(messages)) => self.messages += messages.len() as u64,
            Some(Frame::Evidence(_)) => self.messages += 1,
            _ => {}
        }
        self.busy_frames += 1;
    }
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            bytes: a.bytes + b.bytes,
            busy_frames: a.busy_frames + b.busy_frames,
            messages: a.messages + b.messages,
            fetches: a.fetches + b.fetches,
            probes: a.probes + b.probes,
            asks: a.asks + b.asks,
            traces: a.traces + b.traces,
        })
    }
}
