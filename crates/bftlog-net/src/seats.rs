//! The reservations on a relay server.
//!
//! libp2p counts a renewal against its own limit, so a full relay would drop each client in turn. Its
//! limit is lifted, and this one stands in.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use libp2p::{Multiaddr, PeerId, relay::RateLimiter};
use parking_lot::Mutex;

use crate::limits::{MAX_RELAY_RESERVATIONS, RESERVATION_SECS};

/// Each client, and when its reservation runs out.
#[derive(Clone, Default)]
pub(crate) struct Seats(Arc<Mutex<HashMap<PeerId, Instant>>>);

impl Seats {
    /// The peer has no connection left.
    pub(crate) fn vacate(&self, peer: PeerId) {
        self.0.lock().remove(&peer);
    }
}

impl RateLimiter for Seats {
    fn try_next(&mut self, peer: PeerId, _: &Multiaddr, now: Instant) -> bool {
        let mut seats = self.0.lock();
        seats.retain(|holder, until| *holder != peer && now < *until);
        let has_room = seats.len() < MAX_RELAY_RESERVATIONS;
        if has_room {
            seats.insert(peer, now + Duration::from_secs(RESERVATION_SECS));
        }
        has_room
    }
}
