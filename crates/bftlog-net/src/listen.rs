//! Binding listen addresses.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use libp2p::{
    Multiaddr, Swarm, core::transport::ListenerId, multiaddr::Protocol, swarm::NetworkBehaviour,
};
use socket2::{Domain, Socket, Type};

use crate::{StartError, address, error::root_cause, scope::Scope};

/// Checks that a node could listen on `address` now, by binding it for a moment.
pub fn check_listen(address: &Multiaddr) -> Result<(), StartError> {
    bindable(address).map(drop)
}

pub(crate) fn listen<B: NetworkBehaviour>(
    swarm: &mut Swarm<B>,
    address: &Multiaddr,
) -> Result<ListenerId, StartError> {
    swarm.listen_on(bindable(address)?).map_err(|error| failure(address, root_cause(&error)))
}

/// The address as libp2p wants it, once a plain bind has shown it free. libp2p's own bind sets
/// `SO_REUSEPORT`, and would quietly share the port with another node.
fn bindable(address: &Multiaddr) -> Result<Multiaddr, StartError> {
    let plain = address::without_peer(address.clone());
    let parts: Vec<_> = plain.iter().collect();
    let unusable = || failure(address, "give an IP address with a TCP or QUIC port");
    let (kind, port) = match parts.as_slice() {
        [_, Protocol::Tcp(port)] => (Type::STREAM, *port),
        [_, Protocol::Udp(port), Protocol::QuicV1] => (Type::DGRAM, *port),
        _ => return Err(unusable()),
    };
    let ip: IpAddr = match address::ip(address) {
        Some(ip) => ip,
        None if Scope::of(address) != Some(Scope::Loopback) => return Err(unusable()),
        None if matches!(parts[0], Protocol::Dns6(_)) => Ipv6Addr::LOCALHOST.into(),
        None => Ipv4Addr::LOCALHOST.into(),
    };
    bind(SocketAddr::new(ip, port), kind).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => StartError::PortInUse { address: address.clone(), port },
        io::ErrorKind::AddrNotAvailable => {
            failure(address, "no interface has this IP address; use 0.0.0.0 for all of them")
        }
        io::ErrorKind::PermissionDenied => {
            failure(address, "permission denied; ports below 1024 need privileges")
        }
        _ => failure(address, error.to_string()),
    })?;
    Ok([ip.into()].into_iter().chain(parts.into_iter().skip(1)).collect())
}

pub(crate) fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // The connections that a killed node leaves in TIME_WAIT must not stop its restart.
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn failure(address: &Multiaddr, cause: impl Into<String>) -> StartError {
    StartError::Listen { address: address.clone(), cause: cause.into() }
}
