//! Attempts at a link: a dial, a stream and a greeting, under one deadline.

use std::time::{Duration, Instant};

use libp2p::{
    Multiaddr, PeerId,
    swarm::{self, ConnectionId, dial_opts::DialOpts},
};

use super::{Driver, Reply};
use crate::{DialError, address, limits::DIAL_TIMEOUT_SECS};

/// Who wants the link, and so who hears how the attempt ended.
pub(super) enum Purpose {
    Connect(Multiaddr, Reply),
    Kept(Multiaddr),
    Discovered(PeerId),
}

pub(super) struct Attempt {
    pub(super) purpose: Purpose,
    deadline: Instant,
    /// Whether the arbiter preferred another stream, which has yet to become the link here.
    deferred: bool,
}

impl Driver {
    /// Starts an attempt on a new connection.
    pub(super) fn attempt(&mut self, dial: DialOpts, purpose: Purpose) {
        let id = dial.connection_id();
        self.add_attempt(id, purpose);
        if dial.get_peer_id() == Some(*self.swarm.local_peer_id()) {
            self.fail_attempt(id, DialError::OwnAddress);
        } else if let Err(error) = self.swarm.dial(dial) {
            self.on_dial_failed(id, &error);
        }
    }

    /// Starts an attempt on a connection that is open and has none.
    pub(super) fn attempt_on(&mut self, id: ConnectionId, peer: PeerId, purpose: Purpose) {
        self.add_attempt(id, purpose);
        self.advance_attempt(id, peer);
    }

    fn add_attempt(&mut self, id: ConnectionId, purpose: Purpose) {
        let deadline = Instant::now() + Duration::from_secs(DIAL_TIMEOUT_SECS);
        self.attempts.insert(id, Attempt { purpose, deadline, deferred: false });
    }

    /// Takes the attempt on a connection, if there is one, to its next step.
    pub(super) fn advance_attempt(&mut self, id: ConnectionId, peer: PeerId) {
        let Some(attempt) = self.attempts.get_mut(&id) else { return };
        attempt.deferred = false;
        if let Purpose::Kept(address) = &attempt.purpose
            && let Some(kept) = self.kept.get_mut(address)
        {
            kept.peer = Some(peer);
        }
        if self.neighbours.contains_key(&peer) {
            self.complete_attempts(peer);
        } else {
            self.swarm.behaviour_mut().gossip.open(peer, id);
        }
    }

    pub(super) fn defer_attempt(&mut self, id: ConnectionId) {
        if let Some(attempt) = self.attempts.get_mut(&id) {
            attempt.deferred = true;
        }
    }

    /// Ends every attempt that has reached `peer`, which is now a neighbour by whatever stream.
    pub(super) fn complete_attempts(&mut self, peer: PeerId) {
        let reached = |id: &ConnectionId| self.connections.get(id).is_some_and(|c| c.peer == peer);
        for (id, attempt) in self.attempts.extract_if(|id, _| reached(id)).collect::<Vec<_>>() {
            let open = &self.connections[&id];
            if open.dialled
                && let Some(address) = address::complete(open.address.clone(), peer)
            {
                self.book.prove(peer, address);
            }
            if let Purpose::Connect(address, reply) = attempt.purpose {
                self.keep(address, peer);
                // The caller may have stopped waiting.
                _ = reply.send(Ok(peer));
            }
        }
    }

    pub(super) fn on_dial_failed(&mut self, id: ConnectionId, error: &swarm::DialError) {
        let error = DialError::from_swarm(error);
        self.on_relay_dial_failed(id, &error);
        self.fail_attempt(id, error);
    }

    pub(super) fn fail_attempt(&mut self, id: ConnectionId, error: DialError) {
        let Some(attempt) = self.attempts.remove(&id) else { return };
        if matches!(error, DialError::NotBftlog | DialError::TimedOut) {
            self.close(id);
        }
        match attempt.purpose {
            Purpose::Connect(address, reply) => {
                tracing::info!(%address, %error, "cannot connect");
                _ = reply.send(Err(error));
            }
            Purpose::Kept(address) => self.on_kept_failed(&address, &error),
            Purpose::Discovered(peer) => self.on_discovered_failed(peer, &error),
        }
    }

    pub(super) fn tend_attempts(&mut self, now: Instant) {
        let due = self.attempts.iter().filter(|(_, a)| a.deferred || a.deadline <= now);
        for (id, deadline) in due.map(|(id, a)| (*id, a.deadline)).collect::<Vec<_>>() {
            match self.connections.get(&id) {
                Some(open) if now < deadline => self.advance_attempt(id, open.peer),
                _ => self.fail_attempt(id, DialError::TimedOut),
            }
        }
    }
}
