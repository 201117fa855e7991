//! What can go wrong, in words for an operator.

use std::{error::Error, io, iter};

use libp2p::{Multiaddr, PeerId, TransportError, core::upgrade::NegotiationError, swarm};

use crate::limits::{DIAL_TIMEOUT_SECS, MAX_CONNECT_PEERS};

/// Text that is not a usable address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{text:?} is not a usable address: {cause}; write HOST:PORT, [IPV6]:PORT, /ip4/IP/tcp/PORT or \
     /ip4/IP/udp/PORT/quic-v1 (also with /ip6 or /dns), optionally followed by /p2p/ID"
)]
pub struct AddressError {
    text: String,
    cause: String,
}

impl AddressError {
    pub(crate) fn new(text: impl ToString, cause: impl ToString) -> Self {
        Self { text: text.to_string(), cause: printable(&cause.to_string()) }
    }
}

/// The resolver gave no address for a name.
#[derive(Debug, thiserror::Error)]
#[error("the host name could not be resolved")]
pub(crate) struct Unresolved;

/// Why the network could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// Something else listens there.
    #[error(
        "cannot listen on {address}: port {port} is in use; stop the program that has it, or \
         listen on another port"
    )]
    #[non_exhaustive]
    PortInUse {
        /// The listen address.
        address: Multiaddr,
        /// Its port.
        port: u16,
    },
    /// The address cannot be bound for another reason.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The listen address.
        address: Multiaddr,
        /// What is wrong with it.
        cause: String,
    },
    /// A bootstrap, relay or external address cannot be dialled.
    #[error(transparent)]
    Address(#[from] AddressError),
    /// The machine does not let us watch its interfaces.
    #[error("cannot start mDNS: {0}; turn `mdns` off")]
    Mdns(io::Error),
}

/// Why a dial did not end in a link. The messages leave it to the caller to name the address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DialError {
    /// The address cannot be dialled.
    #[error(transparent)]
    Address(#[from] AddressError),
    /// The host's name has no address.
    #[error(
        "the host name could not be resolved; check its spelling and this machine's DNS, or give an IP address"
    )]
    Unresolved,
    /// Nothing listens there.
    #[error("connection refused; check the port, and that a node is running there")]
    Refused,
    /// No packet can be sent there.
    #[error("there is no route to it; check the address, and this machine's network")]
    NoRoute,
    /// Nothing answered in time.
    #[error("timed out after {DIAL_TIMEOUT_SECS} s; check the address and any firewall before it")]
    TimedOut,
    /// The node there is not the one that the address names.
    #[error("wrong peer id: the node there is {0}; correct the /p2p part, or leave it out")]
    WrongPeer(PeerId),
    /// The address leads back here.
    #[error("that is this node's own address; give the address of another node")]
    OwnAddress,
    /// Our allow-list does not have the peer.
    #[error("peer {0} is not on the allow-list; add it to `allow`")]
    NotAllowed(PeerId),
    /// We shun the peer.
    #[error("peer {0} is banned for now, for misbehaving")]
    Banned(PeerId),
    /// The peer is a bftlog node of another network.
    #[error(
        "the peer is on {}, and this node is on {ours:?}; set `network` in config.toml, or pass \
         --network",
        theirs.as_ref().map_or("another network".into(), |name| format!("network {name:?}"))
    )]
    OtherNetwork {
        /// The name of our network.
        ours: String,
        /// The name of the peer's, if it says.
        theirs: Option<String>,
    },
    /// Something listens there, and does not speak libp2p.
    #[error("what listens there gave no bftlog handshake; check the port, and that the node is up")]
    NoHandshake,
    /// The peer speaks libp2p, but not our protocol.
    #[error("the peer does not speak bftlog (/bftlog/gossip/1); check the address and its version")]
    NotBftlog,
    /// The peer has no free slot.
    #[error("the peer has all the neighbours that it accepts; try another, or try later")]
    Full,
    /// The peer hung up before the link was made.
    #[error(
        "the peer closed the connection; this node may be missing from its allow-list, or banned"
    )]
    Closed,
    /// Too many peers are kept already.
    #[error("{MAX_CONNECT_PEERS} peers were added by `connect` already; list more in `bootstrap`")]
    TooMany,
    /// The network was shut down.
    #[error("the node is shutting down")]
    Stopped,
    /// Anything else, such as a missing route or a failed handshake.
    #[error("the connection failed: {0}")]
    Failed(String),
}

impl DialError {
    pub(crate) fn from_swarm(error: &swarm::DialError) -> Self {
        match error {
            // The swarm strikes its own listen addresses from a dial, which may leave none.
            swarm::DialError::LocalPeerId { .. } | swarm::DialError::NoAddresses => {
                Self::OwnAddress
            }
            swarm::DialError::WrongPeerId { obtained, .. } => Self::WrongPeer(*obtained),
            swarm::DialError::Denied { cause } => {
                cause.downcast_ref::<Self>().cloned().unwrap_or_else(|| Self::from_cause(cause))
            }
            swarm::DialError::Transport(errors) => match errors.first() {
                Some((_, TransportError::Other(error))) => Self::from_cause(error),
                _ => Self::from_cause(error),
            },
            _ => Self::from_cause(error),
        }
    }

    fn from_cause(error: &(dyn Error + 'static)) -> Self {
        let known = causes(error).find_map(|cause| {
            if cause.is::<Unresolved>() {
                return Some(Self::Unresolved);
            }
            if cause.is::<NegotiationError>() {
                return Some(Self::NoHandshake);
            }
            match cause.downcast_ref::<io::Error>()?.kind() {
                io::ErrorKind::ConnectionRefused => Some(Self::Refused),
                io::ErrorKind::HostUnreachable | io::ErrorKind::NetworkUnreachable => {
                    Some(Self::NoRoute)
                }
                io::ErrorKind::TimedOut => Some(Self::TimedOut),
                _ => None,
            }
        });
        known.unwrap_or_else(|| Self::Failed(root_cause(error)))
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| error.source())
}

/// The innermost message. libp2p's outer layers say little, and some say nothing.
pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    printable(&causes(error).last().unwrap_or(error).to_string())
}

/// A peer can put text of its choice in an error, such as QUIC's reason for closing.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}
