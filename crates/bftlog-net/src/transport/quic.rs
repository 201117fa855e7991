//! libp2p's QUIC, directly on `quinn`.
//!
//! The `libp2p-quic` crate speaks the same protocol, but gives every connection the same fixed windows,
//! and 10 MB to send from that cannot be changed. No choice of those is both fast on a few links and
//! small on hundreds. Here a connection starts small, and its windows grow out of a shared pool.

mod connection;
mod listener;

use std::{
    collections::{HashMap, hash_map::Entry},
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use libp2p::{
    Multiaddr, PeerId, Transport, TransportError,
    core::transport::{DialOpts, ListenerId, PortUse, TransportEvent},
    multiaddr::Protocol,
};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};

use self::{
    connection::Connection,
    listener::{Listener, Report},
};
use super::pool::Pool;
use crate::{Identity, address, limits};

type Handshake = BoxFuture<'static, io::Result<(PeerId, Connection)>>;

pub(super) struct Quic {
    client: quinn::ClientConfig,
    server: quinn::ServerConfig,
    pool: Pool,
    listeners: Vec<Listener>,
    /// The sockets that only dial, by their unspecified address.
    diallers: HashMap<SocketAddr, quinn::Endpoint>,
    waker: Option<Waker>,
}

impl Quic {
    pub(super) fn new(identity: &Identity, pool: Pool) -> Self {
        const SOUND: &str = "libp2p's TLS settings for an Ed25519 key suit QUIC";
        let client = libp2p_tls::make_client_config(&identity.0, None).expect(SOUND);
        let server = libp2p_tls::make_server_config(&identity.0).expect(SOUND);
        let mut client =
            quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(client).expect(SOUND)));
        let mut server = quinn::ServerConfig::with_crypto(Arc::new(
            QuicServerConfig::try_from(server).expect(SOUND),
        ));
        let settings = Arc::new(settings());
        client.transport_config(Arc::clone(&settings));
        let pending = limits::MAX_PENDING_CONNECTIONS_EACH_WAY;
        server
            .transport_config(settings)
            // The rules on scope judge a connection by the address that it began with.
            .migration(false)
            .max_incoming(pending as usize)
            .incoming_buffer_size(limits::OWN_UNREAD_BYTES as u64);
        Self { client, server, pool, listeners: Vec::new(), diallers: HashMap::new(), waker: None }
    }

    /// A dial from a listener's port is what punches a hole, when both ends make one at once.
    fn endpoint_for(&mut self, remote: SocketAddr, port: PortUse) -> io::Result<quinn::Endpoint> {
        let mut listeners = self.listeners.iter().filter(|_| port == PortUse::Reuse);
        if let Some(listener) = listeners.find(|listener| listener.reaches(remote.ip())) {
            return Ok(listener.endpoint.clone());
        }
        let any = match remote {
            SocketAddr::V4(_) => SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)),
            SocketAddr::V6(_) => SocketAddr::from((Ipv6Addr::UNSPECIFIED, 0)),
        };
        Ok(match self.diallers.entry(any) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(listener::bind(any, None)?).clone(),
        })
    }

    fn wake(&mut self) {
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

fn settings() -> quinn::TransportConfig {
    let mut settings = quinn::TransportConfig::default();
    let number = |value: usize| quinn::VarInt::from_u32(value as u32);
    settings
        .max_concurrent_bidi_streams(number(limits::MAX_STREAMS_PER_CONNECTION))
        .max_concurrent_uni_streams(number(0))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(number(limits::STREAM_WINDOW_BYTES))
        .receive_window(number(limits::OWN_QUIC_WINDOW_BYTES))
        .send_window(limits::OWN_QUIC_WINDOW_BYTES as u64)
        .keep_alive_interval(Some(Duration::from_secs(limits::PING_INTERVAL_SECS)))
        .max_idle_timeout(Some(number(limits::QUIC_SILENCE_SECS as usize * 1000).into()))
        .allow_spin(false);
    settings
}

fn socket_address(address: Multiaddr) -> Result<SocketAddr, TransportError<io::Error>> {
    let plain = address::without_peer(address.clone());
    match (address::ip(&plain), plain.iter().skip(1).collect::<Vec<_>>().as_slice()) {
        (Some(ip), [Protocol::Udp(port), Protocol::QuicV1]) => Ok((ip, *port).into()),
        _ => Err(TransportError::MultiaddrNotSupported(address)),
    }
}

fn multiaddr(address: SocketAddr) -> Multiaddr {
    Multiaddr::from(address.ip()).with(Protocol::Udp(address.port())).with(Protocol::QuicV1)
}

impl Transport for Quic {
    type Output = (PeerId, Connection);
    type Error = io::Error;
    type ListenerUpgrade = Handshake;
    type Dial = Handshake;

    fn listen_on(
        &mut self,
        id: ListenerId,
        address: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        let listener = Listener::new(id, socket_address(address)?, self.server.clone());
        self.listeners.push(listener.map_err(TransportError::Other)?);
        self.wake();
        Ok(())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.wake();
        self.listeners.iter().find(|it| it.id == id).map(Listener::close).is_some()
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        options: DialOpts,
    ) -> Result<Handshake, TransportError<io::Error>> {
        let remote = socket_address(address)?;
        let endpoint =
            self.endpoint_for(remote, options.port_use).map_err(TransportError::Other)?;
        let (client, pool) = (self.client.clone(), self.pool.clone());
        Ok(Box::pin(async move {
            // A peer is known by its key. TLS wants a name all the same, and nobody checks it.
            let connecting =
                endpoint.connect_with(client, remote, "l").map_err(io::Error::other)?;
            Connection::new(connecting.await?, &pool)
        }))
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Handshake, io::Error>> {
        self.waker = Some(cx.waker().clone());
        let report = self.listeners.iter_mut().find_map(|listener| match listener.poll(cx) {
            Poll::Ready(report) => Some((listener.id, listener.address, report)),
            Poll::Pending => None,
        });
        let Some((listener_id, local, report)) = report else { return Poll::Pending };
        let at = |ip| multiaddr((ip, local.port()).into());
        Poll::Ready(match report {
            Report::Up(ip) => TransportEvent::NewAddress { listener_id, listen_addr: at(ip) },
            Report::Down(ip) => TransportEvent::AddressExpired { listener_id, listen_addr: at(ip) },
            Report::Failed(error) => TransportEvent::ListenerError { listener_id, error },
            Report::Closed => {
                self.listeners.retain(|listener| listener.id != listener_id);
                TransportEvent::ListenerClosed { listener_id, reason: Ok(()) }
            }
            Report::Incoming(incoming) => {
                let pool = self.pool.clone();
                TransportEvent::Incoming {
                    listener_id,
                    local_addr: multiaddr(local),
                    send_back_addr: multiaddr(incoming.remote_address()),
                    // If the swarm has no room it drops this unstarted, at no cost in cryptography.
                    upgrade: async move { Connection::new((*incoming).await?, &pool) }.boxed(),
                }
            }
        })
    }
}
