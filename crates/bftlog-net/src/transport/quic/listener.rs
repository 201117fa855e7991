//! A UDP socket that accepts QUIC connections, and the addresses at which it does.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    task::{Context, Poll},
};

use futures::{
    StreamExt,
    future::ready,
    stream::{self, BoxStream},
};
use if_watch::{IfEvent, tokio::IfWatcher};
use libp2p::core::transport::ListenerId;
use quinn::{Endpoint, EndpointConfig, ServerConfig, TokioRuntime};
use socket2::Type;

use crate::listen;

pub(super) struct Listener {
    pub(super) id: ListenerId,
    pub(super) address: SocketAddr,
    pub(super) endpoint: Endpoint,
    reports: BoxStream<'static, Report>,
}

pub(super) enum Report {
    /// The socket can be reached at this address.
    Up(IpAddr),
    /// It no longer can.
    Down(IpAddr),
    Incoming(Box<quinn::Incoming>),
    Failed(io::Error),
    Closed,
}

/// An endpoint that accepts connections if it is given the settings for that.
pub(super) fn bind(address: SocketAddr, server: Option<ServerConfig>) -> io::Result<Endpoint> {
    let socket = listen::bind(address, Type::DGRAM)?.into();
    let mut config = EndpointConfig::default();
    config.supported_versions(vec![1]);
    Endpoint::new(config, server, socket, Arc::new(TokioRuntime))
}

impl Listener {
    pub(super) fn new(
        id: ListenerId,
        address: SocketAddr,
        server: ServerConfig,
    ) -> io::Result<Self> {
        let endpoint = bind(address, Some(server))?;
        let incoming = stream::unfold(endpoint.clone(), async |endpoint| {
            let incoming = endpoint.accept().await?;
            Some((Report::Incoming(incoming.into()), endpoint))
        });
        let incoming = incoming.chain(stream::iter([Report::Closed]));
        let reports = stream::select(addresses(address.ip())?, incoming).boxed();
        Ok(Self { id, address: endpoint.local_addr()?, endpoint, reports })
    }

    /// Whether a packet from this socket can get to `remote`.
    pub(super) fn reaches(&self, remote: IpAddr) -> bool {
        let own = self.address.ip();
        own.is_ipv4() == remote.is_ipv4()
            && (own.is_unspecified() || own.is_loopback() == remote.is_loopback())
    }

    pub(super) fn close(&self) {
        self.endpoint.close(0u32.into(), &[]);
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Report> {
        self.reports.poll_next_unpin(cx).map(|report| report.unwrap_or(Report::Closed))
    }
}

/// The one address of a socket, or those of every interface as they come and go.
fn addresses(bound: IpAddr) -> io::Result<BoxStream<'static, Report>> {
    if !bound.is_unspecified() {
        return Ok(stream::iter([Report::Up(bound)]).boxed());
    }
    let of_family = move |ip: IpAddr| (ip.is_ipv4() == bound.is_ipv4()).then_some(ip);
    let report = move |event| match event {
        Ok(IfEvent::Up(network)) => of_family(network.addr()).map(Report::Up),
        Ok(IfEvent::Down(network)) => of_family(network.addr()).map(Report::Down),
        Err(error) => Some(Report::Failed(error)),
    };
    Ok(IfWatcher::new()?.filter_map(move |event| ready(report(event))).boxed())
}
