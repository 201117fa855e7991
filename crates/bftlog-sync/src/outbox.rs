//! The way out to one neighbour, and how much is still waiting in it.

use bytes::Bytes;

use crate::{Effect, NeighbourId, session::Shared, wire::Control};

#[derive(Debug)]
pub(crate) struct Outbox {
    neighbour: NeighbourId,
    unsent_bytes: usize,
    capacity_bytes: usize,
    /// How much has to leave before the neighbour can know of our latest request.
    before_request_bytes: usize,
    has_request_moved: bool,
}

impl Outbox {
    pub(crate) fn new(neighbour: NeighbourId, capacity_bytes: usize) -> Self {
        let (unsent_bytes, before_request_bytes) = (0, 0);
        Self {
            neighbour,
            unsent_bytes,
            capacity_bytes,
            before_request_bytes,
            has_request_moved: false,
        }
    }

    /// Sends what the neighbour must read before it can go on answering.
    pub(crate) fn request(&mut self, shared: &mut Shared, control: &Control) {
        self.before_request_bytes = self.unsent_bytes;
        self.send(shared, control);
    }

    pub(crate) fn send(&mut self, shared: &mut Shared, control: &Control) {
        self.send_frame(shared, control.encode());
    }

    pub(crate) fn send_frame(&mut self, shared: &mut Shared, frame: Bytes) {
        self.unsent_bytes += frame.len();
        shared.effects.push_back(Effect::Send(self.neighbour, frame));
    }

    pub(crate) fn sent(&mut self, bytes: usize) {
        self.unsent_bytes -= bytes;
        self.has_request_moved |= self.before_request_bytes > 0;
        self.before_request_bytes = self.before_request_bytes.saturating_sub(bytes);
    }

    /// Whether the neighbour has read any of what holds a request up, since the last call.
    pub(crate) fn take_request_moved(&mut self) -> bool {
        std::mem::take(&mut self.has_request_moved)
    }

    pub(crate) fn has_room(&self) -> bool {
        self.unsent_bytes < self.capacity_bytes
    }
}
