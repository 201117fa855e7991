//! The scope [`Rule`] of each behaviour that trades in addresses.

use std::{
    collections::{HashSet, VecDeque},
    mem,
};

use either::Either;
use libp2p::{
    Multiaddr, PeerId, autonat, dcutr, identify, kad, relay,
    swarm::{
        ConnectionHandler, ExternalAddresses, FromSwarm, ListenAddresses, NetworkBehaviour,
        NewExternalAddrCandidate, THandler, THandlerInEvent, THandlerOutEvent,
        behaviour::{ExternalAddrConfirmed, ExternalAddrExpired},
    },
};

use crate::{
    address,
    limits::MAX_OBSERVED_ADDRESSES,
    scope::{Remote, Scope},
    scoped::Rule,
};

type Kademlia = kad::Behaviour<kad::store::MemoryStore>;

// libp2p does not export its handlers' events, so they are named through their behaviours.
type ToIdentify = THandlerInEvent<identify::Behaviour>;
type FromIdentify = THandlerOutEvent<identify::Behaviour>;
type ToKademlia = THandlerInEvent<Kademlia>;
type FromKademlia = THandlerOutEvent<Kademlia>;
type ToRelay = <THandlerInEvent<relay::Behaviour> as Sides>::Left;
type FromHolePunch = <THandlerOutEvent<dcutr::Behaviour> as Sides>::Left;

trait Sides {
    type Left;
}

impl<L, R> Sides for Either<L, R> {
    type Left = L;
}

/// Identify tells a peer our addresses, and us the peer's.
#[derive(Default)]
pub(crate) struct Identify {
    listen: ListenAddresses,
    external: ExternalAddresses,
}

impl Rule for Identify {
    type Inner = identify::Behaviour;

    fn edit_handler(&self, handler: &mut THandler<Self::Inner>, remote: Remote) {
        let all = self.listen.iter().chain(self.external.iter()).cloned().collect();
        let mut event = ToIdentify::AddressesChanged(all);
        Self::outgoing(&mut event, remote);
        handler.on_behaviour_event(event);
    }

    fn outgoing(event: &mut ToIdentify, remote: Remote) {
        if let ToIdentify::AddressesChanged(addresses) = event {
            addresses.retain(|address| remote.may_hear(address));
        }
    }

    fn incoming(event: &mut FromIdentify, peer: PeerId, remote: Remote) {
        if let FromIdentify::Identified(info) = event {
            info.listen_addrs = remote.take(peer, mem::take(&mut info.listen_addrs));
        }
    }

    fn on_swarm_event(&mut self, inner: &mut Self::Inner, event: FromSwarm) {
        self.listen.on_swarm_event(&event);
        self.external.on_swarm_event(&event);
        inner.on_swarm_event(event);
    }
}

/// Kademlia's replies carry the addresses of third parties.
#[derive(Default)]
pub(crate) struct Lookup;

impl Rule for Lookup {
    type Inner = Kademlia;

    fn outgoing(event: &mut ToKademlia, remote: Remote) {
        if let ToKademlia::FindNodeRes { closer_peers, .. }
        | ToKademlia::GetProvidersRes { closer_peers, .. }
        | ToKademlia::GetRecordRes { closer_peers, .. } = event
        {
            closer_peers.retain_mut(|peer| {
                peer.multiaddrs.retain(|address| remote.may_hear(address));
                !peer.multiaddrs.is_empty()
            });
        }
    }

    fn incoming(event: &mut FromKademlia, _: PeerId, remote: Remote) {
        if let FromKademlia::FindNodeRes { closer_peers, .. }
        | FromKademlia::GetProvidersRes { closer_peers, .. }
        | FromKademlia::GetRecordRes { closer_peers, .. } = event
        {
            closer_peers.truncate(kad::K_VALUE.get());
            closer_peers.retain_mut(|peer| {
                peer.multiaddrs = remote.take(peer.node_id, mem::take(&mut peer.multiaddrs));
                !peer.multiaddrs.is_empty()
            });
        }
    }
}

/// AutoNAT sends a public peer every address that it knows, so it gets to know only public ones.
#[derive(Default)]
pub(crate) struct DialBack {
    /// The server substitutes the IP address that it sees, so one address for each port is enough.
    ports: HashSet<Multiaddr>,
}

impl Rule for DialBack {
    type Inner = autonat::Behaviour;

    // It would believe any one server, and never take the address back.
    const CONFIRMS_ADDRESSES: bool = false;

    fn on_swarm_event(&mut self, inner: &mut Self::Inner, event: FromSwarm) {
        let address = match event {
            FromSwarm::NewListenAddr(new) => new.addr,
            FromSwarm::NewExternalAddrCandidate(new) => new.addr,
            FromSwarm::ExternalAddrConfirmed(new) => new.addr,
            _ => return inner.on_swarm_event(event),
        };
        if Scope::of(address) == Some(Scope::Public)
            && address::ip(address).is_some()
            && !address::is_relayed(address)
            && self.ports.len() < MAX_OBSERVED_ADDRESSES
            && self.ports.insert(address.iter().skip(1).collect())
        {
            inner.probe_address(address.clone());
        }
    }
}

/// A relay tells its clients where it can be reached.
#[derive(Default)]
pub(crate) struct RelayServer;

impl Rule for RelayServer {
    type Inner = relay::Behaviour;

    fn outgoing(event: &mut THandlerInEvent<Self::Inner>, remote: Remote) {
        if let Either::Left(ToRelay::AcceptReservationReq { addrs, .. }) = event {
            addrs.retain(|address| remote.may_hear(address) && !address::is_relayed(address));
        }
    }

    /// libp2p offers confirmed addresses only, and clients refuse a reservation that has none. The
    /// operator who turned the relay on vouches for its listen addresses.
    fn on_swarm_event(&mut self, inner: &mut Self::Inner, event: FromSwarm) {
        inner.on_swarm_event(match event {
            FromSwarm::NewListenAddr(new) if Scope::of(new.addr).is_some() => {
                FromSwarm::ExternalAddrConfirmed(ExternalAddrConfirmed { addr: new.addr })
            }
            FromSwarm::ExpiredListenAddr(old) => {
                FromSwarm::ExternalAddrExpired(ExternalAddrExpired { addr: old.addr })
            }
            event => event,
        });
    }
}

/// The ends of a relayed connection swap the addresses at which others see them.
#[derive(Default)]
pub(crate) struct HolePunch {
    /// Held back until a relayed connection shows which of them may be told.
    observed: VecDeque<Multiaddr>,
}

impl Rule for HolePunch {
    type Inner = dcutr::Behaviour;

    fn before_handler(&self, inner: &mut Self::Inner, remote: Remote) {
        // A direct connection punches no holes, and a public one can add nothing that is private.
        let audience = if remote.scope == Scope::Public { remote.beside_relay() } else { return };
        for addr in self.observed.iter().filter(|address| audience.may_hear(address)) {
            let candidate = NewExternalAddrCandidate { addr };
            inner.on_swarm_event(FromSwarm::NewExternalAddrCandidate(candidate));
        }
    }

    fn incoming(event: &mut THandlerOutEvent<Self::Inner>, peer: PeerId, remote: Remote) {
        if let Either::Left(
            FromHolePunch::InboundConnectNegotiated { remote_addrs }
            | FromHolePunch::OutboundConnectNegotiated { remote_addrs },
        ) = event
        {
            *remote_addrs = remote.beside_relay().take(peer, mem::take(remote_addrs));
        }
    }

    fn on_swarm_event(&mut self, inner: &mut Self::Inner, event: FromSwarm) {
        let address = match event {
            FromSwarm::NewExternalAddrCandidate(new) => new.addr,
            FromSwarm::ExternalAddrConfirmed(new) => new.addr,
            _ => return inner.on_swarm_event(event),
        };
        if !address::is_relayed(address) {
            self.observed.retain(|known| known != address);
            self.observed.push_front(address.clone());
            self.observed.truncate(MAX_OBSERVED_ADDRESSES);
        }
    }
}
