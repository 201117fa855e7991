//! TCP, QUIC, name resolution and relayed circuits, as one transport.

use std::{collections::VecDeque, io, sync::Arc, time::Duration};

use libp2p::{
    Multiaddr, PeerId, Swarm, Transport,
    core::{
        muxing::StreamMuxerBox,
        transport::{Boxed, timeout::TransportTimeout},
        upgrade::Version,
    },
    dns, noise, quic, relay,
    swarm::{
        self, NetworkBehaviour,
        dial_opts::{DialOpts, PeerCondition},
    },
    tcp,
};
use parking_lot::Mutex;

use crate::{Identity, address, limits, muxer::Yamux, scope::Scope};

type Stack = Boxed<(PeerId, StreamMuxerBox)>;

/// Where recent dials really went. The swarm reports a host name as it was given, and a name can
/// stand for an address of any scope.
#[derive(Clone, Default)]
pub(crate) struct Resolved(Arc<Mutex<VecDeque<(PeerId, Scope)>>>);

impl Resolved {
    fn record(&self, peer: PeerId, address: &Multiaddr) {
        let mut recent = self.0.lock();
        recent.push_front((peer, Scope::of(address).unwrap_or(Scope::Private)));
        recent.truncate(limits::MAX_PENDING_CONNECTIONS_EACH_WAY as usize);
    }

    pub(crate) fn scope(&self, peer: PeerId) -> Option<Scope> {
        self.0.lock().iter().find(|(dialled, _)| *dialled == peer).map(|(_, scope)| *scope)
    }
}

/// Keeps the system's error in the chain of sources, where libp2p's wrappers would skip it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct SocketError(#[source] io::Error);

pub(crate) fn build(identity: &Identity, resolved: Resolved) -> (Stack, relay::client::Behaviour) {
    let noise = noise::Config::new(&identity.0).expect("an Ed25519 key can sign a Noise key");
    // A failed attempt consumes its transport, so the second needs one of its own.
    let direct = || direct(identity, noise.clone(), resolved.clone());
    let resolving = dns::tokio::Transport::system(direct()).unwrap_or_else(|error| {
        tracing::debug!(%error, "no resolver is configured; only the hosts file is used");
        let no_servers = dns::ResolverConfig::from_parts(None, Vec::new(), Vec::new());
        dns::tokio::Transport::custom(direct(), no_servers, dns::ResolverOpts::default())
    });

    let (circuits, relay_client) = relay::client::new(identity.peer_id());
    let relayed = circuits
        .upgrade(Version::V1)
        .authenticate(noise)
        .multiplex(Yamux)
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)));

    // The resolver claims every address, so it comes last.
    let all = relayed.or_transport(resolving).map(|either, _| either.into_inner());
    let timeout = Duration::from_secs(limits::HANDSHAKE_TIMEOUT_SECS);
    (TransportTimeout::new(all, timeout).boxed(), relay_client)
}

fn direct(identity: &Identity, noise: noise::Config, resolved: Resolved) -> Stack {
    let tcp = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true))
        .map_err(SocketError)
        .upgrade(Version::V1)
        .authenticate(noise)
        .multiplex(Yamux)
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)));
    let quic = quic::tokio::Transport::new(quic_config(identity))
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)));
    let both = tcp.or_transport(quic).map(move |either, endpoint| {
        let (peer, muxer) = either.into_inner();
        if endpoint.is_dialer() {
            resolved.record(peer, endpoint.get_remote_address());
        }
        (peer, muxer)
    });
    both.boxed()
}

fn quic_config(identity: &Identity) -> quic::Config {
    let mut config = quic::Config::new(&identity.0);
    config.handshake_timeout = Duration::from_secs(limits::HANDSHAKE_TIMEOUT_SECS);
    config.max_idle_timeout = limits::QUIC_SILENCE_SECS as u32 * 1000;
    config.max_concurrent_stream_limit = limits::MAX_STREAMS_PER_CONNECTION as u32;
    config.max_stream_data = limits::STREAM_WINDOW_BYTES as u32;
    config.max_connection_data = limits::QUIC_WINDOW_BYTES as u32;
    config
}

pub(crate) fn swarm<B: NetworkBehaviour>(stack: Stack, behaviour: B, local: PeerId) -> Swarm<B> {
    let config = swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(Duration::from_secs(limits::IDLE_TIMEOUT_SECS))
        .with_max_negotiating_inbound_streams(limits::MAX_NEGOTIATING_STREAMS);
    Swarm::new(stack, behaviour, local, config)
}

/// A dial of one address, which may or may not name its peer.
pub(crate) fn dial_address(address: Multiaddr) -> DialOpts {
    match address::peer(&address) {
        Some(peer) => dial_peer(peer, vec![address]),
        None if needs_new_port(&address) => {
            DialOpts::unknown_peer_id().address(address).allocate_new_port().build()
        }
        None => address.into(),
    }
}

/// A dial of whichever address answers first.
pub(crate) fn dial_peer(peer: PeerId, addresses: Vec<Multiaddr>) -> DialOpts {
    let new_port = addresses.iter().any(needs_new_port);
    let dial = DialOpts::peer_id(peer).condition(PeerCondition::Always).addresses(addresses);
    if new_port { dial.allocate_new_port().build() } else { dial.build() }
}

/// Two nodes that dial each other from their TCP listen ports get one connection on which both
/// begin the handshake, and it fails.
fn needs_new_port(address: &Multiaddr) -> bool {
    address::transport(address) == crate::Transport::Tcp
}
