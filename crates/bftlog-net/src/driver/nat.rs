//! Staying reachable from behind a NAT: AutoNAT's verdict, relays, and leaving them when possible.

use std::{
    collections::HashMap,
    mem,
    time::{Duration, Instant},
};

use libp2p::{
    Multiaddr, PeerId,
    autonat::{self, NatStatus},
    core::transport::ListenerId,
    identify,
    multiaddr::Protocol,
    relay,
    swarm::ConnectionId,
};

use super::Driver;
use crate::{
    Config, DialError, Reachability, address,
    backoff::Backoff,
    error::root_cause,
    limits::{AUTOMATIC_RELAYS, MAX_PUNCH_RETRY_SECS},
    scope::{Remote, Scope},
    transport,
};

pub(super) struct Nat {
    /// The configured relays, and the connected peers that offer to be one.
    relays: HashMap<Multiaddr, Relay>,
    is_relay: bool,
    /// The address that AutoNAT confirmed, unless the operator had given it already.
    confirmed: Option<Multiaddr>,
}

#[derive(Default)]
struct Relay {
    configured: bool,
    peer: Option<PeerId>,
    state: State,
    backoff: Backoff,
    /// The cause of the present outage, as it was last logged.
    reported: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Idle,
    Dialling(ConnectionId),
    /// A reservation is asked for or held. It is never given up, only lost with its connection:
    /// libp2p's client panics if the relay accepts one whose listener was removed.
    Listening(ListenerId),
}

impl Nat {
    pub(super) fn new(config: &Config) -> Self {
        let relays = config.relays.iter().map(|address| {
            let relay =
                Relay { configured: true, peer: address::peer(address), ..Relay::default() };
            (address.clone(), relay)
        });
        Self { relays: relays.collect(), is_relay: config.relay_server, confirmed: None }
    }

    /// A failure without a cause is not worth a warning.
    fn fail(&mut self, state: State, cause: Option<&str>) {
        for (address, relay) in self.relays.iter_mut().filter(|(_, relay)| relay.state == state) {
            relay.state = State::Idle;
            relay.backoff.fail(Instant::now());
            let lasting = relay.configured && relay.backoff.failures() > 1;
            if lasting
                && let Some(cause) = cause
                && relay.reported.replace(cause.into()).as_deref() != Some(cause)
            {
                tracing::warn!(%address, cause, "cannot reserve on a relay; will keep trying");
            }
        }
    }

    /// A line for each configured relay on which there is no reservation, with the present cause.
    pub(super) fn unreserved_relays(&self) -> impl Iterator<Item = String> {
        self.relays.iter().filter_map(|(address, relay)| {
            Some(format!("cannot reserve on the relay at {address}: {}", relay.reported.as_ref()?))
        })
    }
}

impl Driver {
    fn nat_status(&self) -> NatStatus {
        match self.swarm.behaviour().autonat.as_ref().map(|autonat| autonat.inner.nat_status()) {
            // The address is a peer's word.
            Some(NatStatus::Public(address)) if !is_public(&address) => NatStatus::Unknown,
            status => status.unwrap_or(NatStatus::Unknown),
        }
    }

    pub(super) fn reachability(&self) -> Reachability {
        match self.nat_status() {
            NatStatus::Public(_) => Reachability::Public,
            _ if self.swarm.listeners().any(address::is_relayed) => Reachability::Relayed,
            NatStatus::Private => Reachability::Private,
            NatStatus::Unknown => Reachability::Unknown,
        }
    }

    /// Advertises the address at which AutoNAT finds us, for as long as it does.
    pub(super) fn on_nat_probe(&mut self) {
        let found = match self.nat_status() {
            NatStatus::Public(address) => Some(address::without_peer(address)),
            _ => None,
        };
        if found != self.nat.confirmed {
            if let Some(old) = self.nat.confirmed.take() {
                self.swarm.remove_external_address(&old);
            }
            self.nat.confirmed = found.filter(|new| self.own_addresses().all(|own| own != new));
            if let Some(new) = self.nat.confirmed.clone() {
                self.swarm.add_external_address(new);
                let peers: Vec<_> = self.swarm.connected_peers().copied().collect();
                self.swarm.behaviour_mut().identify.inner.push(peers);
            }
        }
        self.publish_addresses();
    }

    /// Notes whether a peer of our network can dial us back, and whether it can relay for us.
    pub(super) fn consider_helper(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        remote: Remote,
        info: &identify::Info,
    ) {
        let Some(open) = self.connections.get(&id).filter(|open| !open.is_relayed()) else {
            return;
        };
        if remote.scope == Scope::Public
            && info.protocols.contains(&autonat::DEFAULT_PROTOCOL_NAME)
            && let Some(autonat) = self.swarm.behaviour_mut().autonat.as_mut()
        {
            autonat.inner.add_server(peer, None);
        }
        let advertised = info.listen_addrs.iter().find(|address| !address::is_relayed(address));
        if info.protocols.contains(&relay::HOP_PROTOCOL_NAME)
            && self.nat.relays.values().all(|relay| relay.peer != Some(peer))
            && let Some(address) = if open.dialled { Some(&open.address) } else { advertised }
        {
            self.nat.relays.entry(address.clone()).or_default().peer = Some(peer);
        }
    }

    pub(super) fn forget_helper(&mut self, peer: PeerId) {
        self.nat.relays.retain(|_, relay| relay.configured || relay.peer != Some(peer));
        if let Some(autonat) = self.swarm.behaviour_mut().autonat.as_mut() {
            autonat.inner.remove_server(&peer);
        }
    }

    /// A node without a public address does not wait for AutoNAT, which may have nobody to ask.
    fn needs_relay(&self) -> bool {
        let unreachable = match self.nat_status() {
            NatStatus::Public(_) => false,
            NatStatus::Private => true,
            NatStatus::Unknown => !self.own_addresses().any(is_public),
        };
        unreachable && !self.confined && !self.nat.is_relay
    }

    pub(super) fn tend_relays(&mut self, now: Instant) {
        let in_use = self.nat.relays.values().filter(|relay| relay.state != State::Idle).count();
        let wanted = if self.needs_relay() { AUTOMATIC_RELAYS.saturating_sub(in_use) } else { 0 };
        let due = |configured| {
            (self.nat.relays.iter())
                .filter(move |(_, relay)| relay.configured == configured)
                .filter(|(_, relay)| relay.state == State::Idle && relay.backoff.is_due(now))
                .map(|(address, relay)| (address.clone(), relay.peer))
        };
        for (address, peer) in due(true).chain(due(false).take(wanted)).collect::<Vec<_>>() {
            match peer.filter(|peer| self.direct_connection(*peer).is_some()) {
                Some(peer) => self.reserve(&address, peer),
                None => self.dial_relay(&address),
            }
        }
    }

    /// We dial by ourselves, because the address need not name the relay, and a circuit's must.
    fn dial_relay(&mut self, address: &Multiaddr) {
        let dial = transport::dial_address(address.clone());
        let id = dial.connection_id();
        if let Some(relay) = self.nat.relays.get_mut(address) {
            relay.state = State::Dialling(id);
        }
        if let Err(error) = self.swarm.dial(dial) {
            self.on_dial_failed(id, &error);
        }
    }

    pub(super) fn on_relay_connected(&mut self, id: ConnectionId, peer: PeerId) {
        let dialled = self.nat.relays.iter().find(|(_, relay)| relay.state == State::Dialling(id));
        if let Some((address, _)) = dialled {
            self.reserve(&address.clone(), peer);
        }
    }

    pub(super) fn on_relay_dial_failed(&mut self, id: ConnectionId, error: &DialError) {
        // A relay may be given its network's list of relays, and a name may lead elsewhere next time.
        let cause = (*error != DialError::OwnAddress).then(|| error.to_string());
        self.nat.fail(State::Dialling(id), cause.as_deref());
    }

    fn reserve(&mut self, address: &Multiaddr, peer: PeerId) {
        // A second reservation on one relay would displace the first, over and over.
        let held = (self.nat.relays.values())
            .any(|relay| relay.peer == Some(peer) && matches!(relay.state, State::Listening(_)));
        let Some(relay) = self.nat.relays.get_mut(address) else { return };
        (relay.peer, relay.state) = (Some(peer), State::Idle);
        if held {
            return relay.backoff.fail(Instant::now());
        }
        let circuit = address::without_peer(address.clone())
            .with(Protocol::P2p(peer))
            .with(Protocol::P2pCircuit);
        match self.swarm.listen_on(circuit) {
            Ok(listener) => relay.state = State::Listening(listener),
            Err(error) => {
                relay.backoff.fail(Instant::now());
                tracing::debug!(%address, cause = root_cause(&error), "cannot listen on a relay");
            }
        }
    }

    pub(super) fn on_reserved(&mut self, peer: PeerId) {
        self.mark_reserved(peer);
        for (address, relay) in self.nat.relays.iter_mut().filter(|(_, r)| r.peer == Some(peer)) {
            relay.backoff.reset();
            if relay.reported.take().is_some() {
                tracing::info!(%address, "reserved on the relay");
            }
        }
    }

    pub(super) fn on_reservation_lost(&mut self, listener: ListenerId, cause: &str) {
        self.nat.fail(State::Listening(listener), Some(cause));
    }

    /// Moves relayed links to direct connections. The end that opened a link moves it, so that it
    /// keeps its direction.
    pub(super) fn leave_relays(&mut self, now: Instant) {
        let relayed: Vec<_> = (self.neighbours.iter())
            .filter(|(_, neighbour)| neighbour.outbound && self.is_relayed(neighbour.connection))
            .map(|(peer, _)| *peer)
            .collect();
        for peer in relayed {
            if let Some(id) = self.direct_connection(peer)
                && let Some(open) = self.connections.get_mut(&id)
                && !mem::replace(&mut open.tried, true)
            {
                self.swarm.behaviour_mut().gossip.open(peer, id);
            } else if let Some(neighbour) = self.neighbours.get_mut(&peer)
                && neighbour.punch_at <= now
                && let Some(open) = self.connections.get(&neighbour.connection)
            {
                // libp2p punches only when a relayed connection is new.
                let longest = Duration::from_secs(MAX_PUNCH_RETRY_SECS);
                neighbour.punch_at = now + longest.min(2 * (now - neighbour.since));
                let again = transport::dial_peer(peer, vec![open.address.clone()]);
                if let Err(error) = self.swarm.dial(again) {
                    tracing::debug!(%peer, %error, "cannot try another hole punch");
                }
            }
        }
    }
}

fn is_public(address: &Multiaddr) -> bool {
    Scope::of(address) == Some(Scope::Public) && !address::is_relayed(address)
}
