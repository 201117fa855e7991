//! The addresses that we have a transport for, and how people write them.

use std::net::{IpAddr, SocketAddr};

use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};

use crate::{AddressError, Transport};

/// Reads a multiaddr, or `HOST:PORT` for TCP. Either may end in `/p2p/ID`.
///
/// ```
/// let address = bftlog_net::parse_address("[::1]:4001")?;
/// assert_eq!(address.to_string(), "/ip6/::1/tcp/4001");
/// # Ok::<(), bftlog_net::AddressError>(())
/// ```
pub fn parse_address(text: &str) -> Result<Multiaddr, AddressError> {
    let parse = |text: &str| {
        if text.contains("://") {
            return Err("it is a URL".to_owned());
        }
        let (short, rest) = text.split_at(text.find('/').unwrap_or(text.len()));
        let start = if text.starts_with('/') { Multiaddr::empty() } else { host_and_port(short)? };
        let rest = rest.parse::<Multiaddr>().map_err(|error| error.to_string())?;
        let address = start.iter().chain(&rest).collect();
        check_shape(&address)?;
        Ok(address)
    };
    parse(text.trim()).map_err(|cause| AddressError::new(text, cause))
}

fn host_and_port(text: &str) -> Result<Multiaddr, &'static str> {
    if let Ok(socket) = text.parse::<SocketAddr>() {
        return Ok(Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port())));
    }
    let (host, port) = match text.rsplit_once(':') {
        Some(parts) if !text.ends_with(']') => parts,
        _ => return Err("it has no port"),
    };
    if host.contains(':') && !host.starts_with('[') {
        return Err("an IPv6 address needs brackets and a port");
    }
    let port = port.parse().map_err(|_| "the port is not a number from 0 to 65535")?;
    Ok(Multiaddr::empty().with(Protocol::Dns(host.into())).with(Protocol::Tcp(port)))
}

fn check_shape(address: &Multiaddr) -> Result<(), &'static str> {
    use Protocol::{Dns, Dns4, Dns6, Ip4, Ip6, P2p, P2pCircuit, QuicV1, Tcp, Udp};
    const NO_TRANSPORT: &str = "bftlog has no transport for it";

    let parts: Vec<_> = address.iter().collect();
    let rest = match parts.as_slice() {
        [Ip4(_) | Ip6(_), rest @ ..] => rest,
        [Dns(name) | Dns4(name) | Dns6(name), rest @ ..] if is_host_name(name) => rest,
        [Dns(_) | Dns4(_) | Dns6(_), ..] => return Err("the host is no IP address and no name"),
        _ => return Err(NO_TRANSPORT),
    };
    let rest = match rest {
        [Tcp(_), rest @ ..] | [Udp(_), QuicV1, rest @ ..] => rest,
        [] => return Err("it has no port"),
        _ => return Err(NO_TRANSPORT),
    };
    match rest {
        [] | [P2p(_)] | [P2p(_), P2pCircuit, P2p(_)] => Ok(()),
        _ if rest.contains(&P2pCircuit) => {
            Err("a relayed address ends in /p2p/RELAY/p2p-circuit/p2p/ID")
        }
        _ => Err(NO_TRANSPORT),
    }
}

/// Names come from peers too, and end up in logs and terminals.
fn is_host_name(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        && !name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
}

/// Checks that the address names one place that we have a transport for.
pub(crate) fn check_dialable(address: &Multiaddr) -> Result<(), AddressError> {
    check_shape(address).map_err(|cause| AddressError::new(address, cause))?;
    if ip(address).is_some_and(|ip| ip.is_unspecified()) || port(address) == Some(0) {
        return Err(AddressError::new(address, "0.0.0.0, :: and port 0 are for listening only"));
    }
    Ok(())
}

/// The address of `peer` ending in its id, if it can be dialled and names nobody else.
pub(crate) fn complete(address: Multiaddr, peer: PeerId) -> Option<Multiaddr> {
    address.with_p2p(peer).ok().filter(|address| check_dialable(address).is_ok())
}

pub(crate) fn ip(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    }
}

pub(crate) fn port(address: &Multiaddr) -> Option<u16> {
    match address.iter().nth(1)? {
        Protocol::Tcp(port) | Protocol::Udp(port) => Some(port),
        _ => None,
    }
}

pub(crate) fn peer(address: &Multiaddr) -> Option<PeerId> {
    match address.iter().last()? {
        Protocol::P2p(peer) => Some(peer),
        _ => None,
    }
}

pub(crate) fn without_peer(mut address: Multiaddr) -> Multiaddr {
    if peer(&address).is_some() {
        address.pop();
    }
    address
}

pub(crate) fn transport(address: &Multiaddr) -> Transport {
    let transports = address.iter().filter_map(|part| match part {
        Protocol::QuicV1 => Some(Transport::Quic),
        Protocol::P2pCircuit => Some(Transport::Relay),
        _ => None,
    });
    transports.last().unwrap_or(Transport::Tcp)
}

pub(crate) fn is_relayed(address: &Multiaddr) -> bool {
    transport(address) == Transport::Relay
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_forms_mean_tcp() {
        let id = PeerId::random();
        for (text, meaning) in [
            ("192.0.2.1:4001", "/ip4/192.0.2.1/tcp/4001"),
            ("[2001:db8::1]:1", "/ip6/2001:db8::1/tcp/1"),
            ("node-1.example:80", "/dns/node-1.example/tcp/80"),
            ("/ip6/::/udp/0/quic-v1", "/ip6/::/udp/0/quic-v1"),
        ] {
            assert_eq!(parse_address(text).unwrap().to_string(), meaning);
            let named = parse_address(&format!("{text}/p2p/{id}")).unwrap();
            assert_eq!(named.to_string(), format!("{meaning}/p2p/{id}"));
        }
    }

    #[test]
    fn a_bad_address_is_refused_with_its_cause_and_the_accepted_forms() {
        for (text, cause) in [
            ("", "no port"),
            ("example", "no port"),
            ("[::1]", "no port"),
            ("/ip4/192.0.2.1", "no port"),
            ("::1:4001", "brackets"),
            ("example:65536", "0 to 65535"),
            (":4001", "no IP address and no name"),
            ("300.1.1.1:4001", "no IP address and no name"),
            ("a\u{1b}[2J:4001", "no IP address and no name"),
            ("http://example:80", "URL"),
            ("/ip4/192.0.2.1/udp/1", "no transport"),
            ("/ip4/192.0.2.1/tcp/1/ws", "no transport"),
            ("/ip4/192.0.2.1/tcp/1/p2p-circuit", "/p2p/RELAY"),
            ("/\u{1b}[2J", "unknown protocol"),
        ] {
            let message = parse_address(text).unwrap_err().to_string();
            assert!(message.contains(cause) && message.contains("HOST:PORT"), "{message}");
            assert!(!message.contains(char::is_control), "{message:?}");
        }
    }

    #[test]
    fn an_address_for_listening_or_of_another_peer_is_not_completed() {
        let (id, other) = (PeerId::random(), PeerId::random());
        for text in ["0.0.0.0:1", "[::]:1", "192.0.2.1:0", &format!("192.0.2.1:1/p2p/{other}")] {
            assert_eq!(complete(parse_address(text).unwrap(), id), None, "{text}");
        }
    }
}
