//! libp2p's behaviours, configured and put together.

use std::{num::NonZeroU32, time::Duration};

use libp2p::{
    PeerId, StreamProtocol, autonat,
    connection_limits::{self, ConnectionLimits},
    dcutr, identify,
    kad::{self, store::MemoryStore},
    mdns, relay,
    swarm::{NetworkBehaviour, behaviour::toggle::Toggle},
};

use crate::{
    Config, StartError, gate::Gate, gossip, limits, naming::Names, ping, rules, scoped::Scoped,
    seats::Seats, transport::Resolved,
};

#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    // These two come first: the others must not see a connection that is then denied.
    gate: Gate,
    limits: connection_limits::Behaviour,
    pub(crate) gossip: gossip::Behaviour,
    ping: ping::Behaviour,
    pub(crate) identify: Scoped<rules::Identify>,
    pub(crate) kademlia: Toggle<Scoped<rules::Lookup>>,
    mdns: Toggle<mdns::tokio::Behaviour>,
    pub(crate) autonat: Toggle<Scoped<rules::DialBack>>,
    relay_client: relay::client::Behaviour,
    relay_server: Toggle<Scoped<rules::RelayServer>>,
    hole_punch: Scoped<rules::HolePunch>,
}

impl Behaviour {
    /// A `confined` node listens on loopback only, where mDNS and AutoNAT have nothing to find.
    pub(crate) fn new(
        config: &Config,
        confined: bool,
        gate: Gate,
        relay_client: relay::client::Behaviour,
        resolved: &Resolved,
        seats: &Seats,
    ) -> Result<Self, StartError> {
        let local = config.identity.peer_id();
        let names = Names::of(&config.network);
        if config.mdns && confined {
            tracing::warn!("mDNS stays off, because the node listens on loopback only");
        }
        let mdns = (config.mdns && !confined).then(|| mdns(local)).transpose()?;
        let introduction = names.introduction(&config.identity).with_push_listen_addr_updates(true);
        let kademlia = || Scoped::new(kademlia(local, names.kademlia), confined, resolved);
        let autonat = || Scoped::new(autonat(local), confined, resolved);
        let relay_server = || Scoped::new(relay_server(local, seats.clone()), confined, resolved);
        Ok(Self {
            gate,
            limits: connection_limits(),
            gossip: gossip::Behaviour::default(),
            ping: ping::Behaviour::default(),
            identify: Scoped::new(identify::Behaviour::new(introduction), confined, resolved),
            kademlia: config.discovery.then(kademlia).into(),
            mdns: mdns.into(),
            autonat: (!confined).then(autonat).into(),
            relay_client,
            relay_server: config.relay_server.then(relay_server).into(),
            hole_punch: Scoped::with_rule(
                dcutr::Behaviour::new(local),
                rules::HolePunch::new(local),
                confined,
                resolved,
            ),
        })
    }
}

fn connection_limits() -> connection_limits::Behaviour {
    connection_limits::Behaviour::new(
        ConnectionLimits::default()
            .with_max_pending_incoming(Some(limits::MAX_PENDING_CONNECTIONS_EACH_WAY))
            .with_max_pending_outgoing(Some(limits::MAX_PENDING_CONNECTIONS_EACH_WAY))
            .with_max_established_incoming(Some(limits::MAX_CONNECTIONS_EACH_WAY))
            .with_max_established_outgoing(Some(limits::MAX_CONNECTIONS_EACH_WAY))
            .with_max_established(Some(limits::MAX_CONNECTIONS))
            .with_max_established_per_peer(Some(limits::MAX_CONNECTIONS_PER_PEER)),
    )
}

fn kademlia(local: PeerId, protocol: StreamProtocol) -> kad::Behaviour<MemoryStore> {
    let mut config = kad::Config::new(protocol);
    config
        .set_query_timeout(Duration::from_secs(limits::LOOKUP_SECS))
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        // The driver times the look-ups. This timer would warn whenever the node is alone.
        .set_periodic_bootstrap_interval(None);
    let mut kademlia = kad::Behaviour::with_config(local, MemoryStore::new(local), config);
    // Left alone it serves only from a confirmed public address, which no private network has.
    kademlia.set_mode(Some(kad::Mode::Server));
    kademlia
}

fn mdns(local: PeerId) -> Result<mdns::tokio::Behaviour, StartError> {
    let query_interval = Duration::from_secs(limits::MDNS_QUERY_SECS);
    let config = mdns::Config { query_interval, ttl: 3 * query_interval, ..Default::default() };
    mdns::tokio::Behaviour::new(config, local).map_err(StartError::Mdns)
}

fn autonat(local: PeerId) -> autonat::Behaviour {
    let config = autonat::Config {
        boot_delay: Duration::from_secs(limits::FIRST_NAT_PROBE_SECS),
        retry_interval: Duration::from_secs(limits::NAT_PROBE_SECS),
        throttle_server_period: Duration::from_secs(limits::NAT_PROBE_SECS / 2),
        refresh_interval: Duration::from_secs(limits::NAT_REFRESH_SECS),
        // The driver picks the servers, by the same idea of "public" as everything else.
        use_connected: false,
        only_global_ips: false,
        ..Default::default()
    };
    autonat::Behaviour::new(local, config)
}

fn relay_server(local: PeerId, seats: Seats) -> relay::Behaviour {
    let burst = const { NonZeroU32::new(limits::RELAY_BURST_CIRCUITS).unwrap() };
    let config = relay::Config {
        max_reservations: usize::MAX,
        reservation_rate_limiters: vec![Box::new(seats)],
        reservation_duration: Duration::from_secs(limits::RESERVATION_SECS),
        max_circuits: limits::MAX_RELAY_CIRCUITS,
        max_circuits_per_peer: limits::MAX_RELAY_CIRCUITS_PER_PEER,
        max_circuit_duration: Duration::from_secs(limits::MAX_CIRCUIT_SECS),
        max_circuit_bytes: limits::MAX_CIRCUIT_BYTES,
        // The default refills once in two minutes, which a client's redials alone would outrun.
        circuit_src_rate_limiters: Vec::new(),
        ..Default::default()
    };
    let config = config.circuit_src_per_peer(burst, Duration::from_secs(1));
    let mut relay = relay::Behaviour::new(local, config);
    relay.set_status(Some(relay::Status::Enable));
    relay
}
