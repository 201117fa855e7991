//! The peers that the operator named, which are redialled for ever.

use std::time::Instant;

use libp2p::{Multiaddr, PeerId};

use super::{Driver, Reply, attempts::Purpose};
use crate::{DialError, address, backoff::Backoff, limits::MAX_CONNECT_PEERS, transport};

pub(super) struct Kept {
    /// Who the address names or, failing that, who last answered there.
    pub(super) peer: Option<PeerId>,
    pub(super) backoff: Backoff,
    bootstrap: bool,
    /// The cause of the present outage, as it was last logged.
    reported: Option<DialError>,
}

impl Kept {
    fn new(peer: Option<PeerId>, bootstrap: bool) -> Self {
        Self { peer, backoff: Backoff::default(), bootstrap, reported: None }
    }

    pub(super) fn bootstrap(address: &Multiaddr) -> (Multiaddr, Self) {
        (address.clone(), Self::new(address::peer(address), true))
    }
}

impl Driver {
    pub(super) fn connect(&mut self, address: Multiaddr, reply: Reply) {
        let known = self.kept.get(&address);
        let linked = |peer: &PeerId| self.neighbours.contains_key(peer) && self.gate.admits(*peer);
        if let Some(peer) = known.and_then(|kept| kept.peer).filter(linked) {
            _ = reply.send(Ok(peer));
            return;
        }
        let added = self.kept.values().filter(|kept| !kept.bootstrap).count();
        let adding = self.attempts.values().filter(|a| matches!(a.purpose, Purpose::Connect(..)));
        if adding.count() + if known.is_some() { 0 } else { added } >= MAX_CONNECT_PEERS {
            _ = reply.send(Err(DialError::TooMany));
            return;
        }
        self.attempt(transport::dial_address(address.clone()), Purpose::Connect(address, reply));
    }

    pub(super) fn keep(&mut self, address: Multiaddr, peer: PeerId) {
        self.kept.entry(address).or_insert(Kept::new(None, false)).peer = Some(peer);
    }

    pub(super) fn is_kept(&self, peer: PeerId) -> bool {
        self.kept.values().any(|kept| kept.peer == Some(peer))
    }

    pub(super) fn dial_kept(&mut self, now: Instant) {
        let in_flight = |address: &Multiaddr| {
            self.attempts.values().any(|a| matches!(&a.purpose, Purpose::Kept(b) if b == address))
        };
        let wanted =
            |peer| !self.neighbours.contains_key(&peer) && self.gate.reason_against(peer).is_none();
        let due: Vec<_> = (self.kept.iter())
            .filter(|(_, kept)| kept.backoff.is_due(now) && kept.peer.is_none_or(wanted))
            .filter(|(address, _)| !in_flight(address))
            .map(|(address, _)| address.clone())
            .collect();
        for address in due {
            self.attempt(transport::dial_address(address.clone()), Purpose::Kept(address));
        }
    }

    pub(super) fn on_kept_failed(&mut self, address: &Multiaddr, error: &DialError) {
        let Some(kept) = self.kept.get_mut(address) else { return };
        kept.backoff.fail(Instant::now());
        let local = self.swarm.local_peer_id();
        match error {
            // Every node of a network may be given the same list.
            DialError::OwnAddress if address::peer(address).as_ref() == Some(local) => {
                tracing::debug!(%address, "not dialling our own address again");
                self.kept.remove(address);
            }
            // A name with several records, or a load balancer, may lead elsewhere next time.
            DialError::OwnAddress => tracing::debug!(%address, "a dial came back to this node"),
            // Whoever shunned the peer has said why.
            DialError::Banned(peer) => kept.peer = Some(*peer),
            // Nodes that start together miss each other once.
            DialError::Refused | DialError::NoHandshake | DialError::Failed(_)
                if kept.backoff.failures() == 1 => {}
            _ if kept.reported.replace(error.clone()).as_ref() == Some(error) => {
                tracing::debug!(%address, %error, "still cannot reach a peer");
            }
            DialError::Full if self.discovery.enabled => {
                tracing::info!(%address, "a peer is full; finding others through it");
            }
            _ => tracing::warn!(%address, %error, "cannot reach a peer; will keep trying"),
        }
    }

    /// A line for each kept peer that is no neighbour, with the present cause.
    pub(super) fn unreached_peers(&self) -> impl Iterator<Item = String> {
        self.kept.iter().filter_map(|(address, kept)| {
            let is_harmless =
                |error: &&DialError| **error == DialError::Full && self.discovery.enabled;
            let failure = kept.reported.as_ref().filter(|error| !is_harmless(error));
            let shunned = kept.peer.and_then(|peer| self.gate.reason_against(peer));
            let cause = shunned.or_else(|| failure.map(ToString::to_string))?;
            Some(format!("cannot reach the peer at {address}: {cause}"))
        })
    }

    pub(super) fn on_kept_linked(&mut self, peer: PeerId) {
        for (address, kept) in &mut self.kept {
            if kept.peer == Some(peer) && kept.reported.take().is_some() {
                tracing::info!(%address, "reached the peer");
            }
        }
    }
}
