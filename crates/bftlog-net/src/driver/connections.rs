//! The connections that are open, and when to close one.

use std::time::{Duration, Instant};

use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId,
    core::ConnectedPoint,
    ping,
    swarm::{ConnectionId, SwarmEvent},
};

use super::Driver;
use crate::{
    DialError, address,
    limits::{
        MAX_CONNECTIONS_EACH_WAY, MAX_CONNECTIONS_PER_PEER, PARTING_MILLIS, SPARE_CONNECTIONS,
    },
};

pub(super) struct Open {
    pub(super) peer: PeerId,
    /// The other end, or the way to it through a relay.
    pub(super) address: Multiaddr,
    pub(super) dialled: bool,
    pub(super) since: Instant,
    pub(super) round_trip: Option<Duration>,
    /// Streams on it whose greeting is awaited.
    pub(super) greetings: usize,
    /// Whether a link has tried to move here from a relay.
    pub(super) tried: bool,
    /// Whether a relay reservation, ours or the peer's, may depend on it.
    reserved: bool,
    /// When to close it, its peer being shut out.
    part_at: Option<Instant>,
}

impl Open {
    pub(super) fn is_relayed(&self) -> bool {
        address::is_relayed(&self.address)
    }
}

impl Driver {
    pub(super) fn on_connected(&mut self, peer: PeerId, id: ConnectionId, point: ConnectedPoint) {
        let (dialled, relayed) = (point.is_dialer(), point.is_relayed());
        let address = match point {
            ConnectedPoint::Dialer { address, .. } => address,
            ConnectedPoint::Listener { local_addr, .. } if relayed => local_addr,
            ConnectedPoint::Listener { send_back_addr, .. } => send_back_addr,
        };
        self.make_room(MAX_CONNECTIONS_PER_PEER, |open| open.peer == peer);
        self.make_room(MAX_CONNECTIONS_EACH_WAY, |open| open.dialled == dialled);
        let open = Open {
            peer,
            address,
            dialled,
            since: Instant::now(),
            round_trip: None,
            greetings: 0,
            tried: false,
            reserved: false,
            part_at: None,
        };
        self.connections.insert(id, open);
        self.advance_attempt(id, peer);
        self.on_relay_connected(id, peer);
    }

    pub(super) fn on_disconnected(&mut self, peer: PeerId, id: ConnectionId) {
        self.connections.remove(&id);
        self.fail_attempt(id, DialError::Closed);
        if self.carries_link(id, peer) {
            // The stream is not cut: it ends by itself, after what was received has been read.
            self.remove_neighbour(peer);
        }
        if !self.swarm.is_connected(&peer) {
            self.forget_helper(peer);
            self.seats.vacate(peer);
        }
    }

    pub(super) fn on_ping(&mut self, ping::Event { peer, connection, result }: ping::Event) {
        if let Ok(round_trip) = result
            && let Some(open) = self.connections.get_mut(&connection)
        {
            open.round_trip = Some(round_trip);
            self.publish_neighbour(peer);
        }
    }

    /// Closes a connection, and ends what depends on it without waiting for the peer.
    pub(super) fn close(&mut self, id: ConnectionId) {
        self.swarm.close_connection(id);
        let Some(open) = self.connections.remove(&id) else { return };
        self.fail_attempt(id, DialError::Closed);
        if self.carries_link(id, open.peer) {
            self.cut_link(open.peer);
        }
    }

    /// For the shutdown: runs the swarm, deaf to all else, until these connections have closed.
    pub(super) async fn close_and_wait(&mut self, chosen: impl Fn(&Open) -> bool) {
        for (&id, _) in self.connections.iter().filter(|(_, open)| chosen(open)) {
            self.swarm.close_connection(id);
        }
        while self.connections.values().any(&chosen) {
            if let SwarmEvent::ConnectionClosed { connection_id, .. } =
                self.swarm.select_next_some().await
            {
                self.connections.remove(&connection_id);
            }
        }
    }

    pub(super) fn mark_reserved(&mut self, peer: PeerId) {
        let with_peer = self.connections.values_mut().filter(|open| open.peer == peer);
        with_peer.for_each(|open| open.reserved = true);
    }

    /// The newest direct connection with a peer, which is the likeliest to be alive.
    pub(super) fn direct_connection(&self, peer: PeerId) -> Option<ConnectionId> {
        (self.connections.iter())
            .filter(|(_, open)| open.peer == peer && !open.is_relayed())
            .max_by_key(|(_, open)| open.since)
            .map(|(id, _)| *id)
    }

    /// Ends the links of peers that the gate no longer admits. Their connections follow shortly.
    pub(super) fn expel_outsiders(&mut self) {
        let part_at = Instant::now() + Duration::from_millis(PARTING_MILLIS);
        let mut outsiders = Vec::new();
        for open in self.connections.values_mut().filter(|open| !self.gate.admits(open.peer)) {
            open.part_at.get_or_insert(part_at);
            outsiders.push(open.peer);
        }
        outsiders.into_iter().for_each(|peer| self.cut_link(peer));
    }

    pub(super) fn close_parted(&mut self, now: Instant) {
        let due = self.connections.iter_mut().filter_map(|(id, open)| {
            open.part_at.take_if(|at| *at <= now)?;
            (!self.gate.admits(open.peer)).then_some(*id)
        });
        due.collect::<Vec<_>>().into_iter().for_each(|id| self.close(id));
    }

    fn carries_link(&self, id: ConnectionId, peer: PeerId) -> bool {
        self.neighbours.get(&peer).is_some_and(|neighbour| neighbour.connection == id)
    }

    /// Closes the least useful connection of a group that is about to reach its limit.
    fn make_room(&mut self, limit: u32, in_group: impl Fn(&Open) -> bool) {
        let group = || self.connections.iter().filter(|(_, open)| in_group(open));
        if group().count() < (limit - SPARE_CONNECTIONS) as usize {
            return;
        }
        let spare = group()
            .filter(|(id, open)| !self.carries_link(**id, open.peer))
            .min_by_key(|(id, open)| (self.attempts.contains_key(id), open.reserved, open.since));
        if let Some((&id, _)) = spare {
            self.close(id);
        }
    }
}
