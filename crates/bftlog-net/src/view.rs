//! A snapshot of the node's place in the network.

use std::{collections::HashMap, fmt, time::Duration};

use libp2p::{Multiaddr, PeerId};

/// What [`Net::view`](crate::Net::view) returns.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct View {
    /// Where the node can be dialled, including external and relayed addresses. Each ends in
    /// `/p2p/ID`. The order is stable, with TCP and IPv4 first.
    pub listen: Vec<Multiaddr>,
    /// Whether public peers can dial the node.
    pub reachability: Reachability,
    /// The connection under each link.
    pub connections: HashMap<PeerId, Connection>,
    /// What now keeps the node from a peer, a relay or a port that it was given, one line for each.
    pub troubles: Vec<String>,
}

/// The connection under a link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Connection {
    /// The other end's address, without its peer id.
    pub address: Multiaddr,
    /// Whether this node asked for the link.
    pub outbound: bool,
    /// What carries the connection.
    pub transport: Transport,
    /// The time that the last ping took.
    pub round_trip: Option<Duration>,
}

/// Whether public peers can dial a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reachability {
    /// No public peer has tried yet.
    #[default]
    Unknown,
    /// A public peer dialled it back.
    Public,
    /// Public peers failed to dial it back, and it has no relay.
    Private,
    /// It is not known to be public, and holds a reservation on a relay.
    Relayed,
}

/// What carries a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transport {
    /// TCP with Noise and yamux.
    Tcp,
    /// QUIC.
    Quic,
    /// A circuit through a relay, encrypted from end to end.
    Relay,
}

impl fmt::Display for Reachability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Unknown => "unknown",
            Self::Public => "public",
            Self::Private => "private",
            Self::Relayed => "relayed",
        })
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tcp => "tcp",
            Self::Quic => "quic",
            Self::Relay => "relay",
        })
    }
}
