//! What a node is started with.

use std::{fmt, path::PathBuf};

use libp2p::{Multiaddr, PeerId, identity::Keypair};

/// The Ed25519 key by which peers know a node. It is not an author's key.
#[derive(Clone)]
pub struct Identity(pub(crate) Keypair);

impl Identity {
    /// The identity with this secret key.
    pub fn from_secret(secret: [u8; 32]) -> Self {
        Self(Keypair::ed25519_from_bytes(secret).expect("any 32 bytes are an Ed25519 secret key"))
    }

    /// The node's public name.
    pub fn peer_id(&self) -> PeerId {
        self.0.public().to_peer_id()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Identity").field(&self.peer_id()).finish()
    }
}

/// The settings for [`start`](crate::start).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The node's key.
    pub identity: Identity,
    /// The network's name. Only nodes of the same network discover each other.
    pub network: String,
    /// Addresses to listen on. The start fails if one cannot be bound.
    pub listen: Vec<Multiaddr>,
    /// Addresses to listen on if they can be bound.
    pub optional_listen: Vec<Multiaddr>,
    /// Peers to keep as neighbours, redialled for ever.
    pub bootstrap: Vec<Multiaddr>,
    /// Addresses at which others reach this node, such as a forwarded port.
    pub external: Vec<Multiaddr>,
    /// Whether to find more neighbours through Kademlia and the address book.
    pub discovery: bool,
    /// Whether to find neighbours on the local network by multicast.
    pub mdns: bool,
    /// Whether to relay for peers that cannot be dialled.
    pub relay_server: bool,
    /// Relays on which to hold a reservation, reachable or not.
    pub relays: Vec<Multiaddr>,
    /// If set, the only peers with which to have a connection of any kind.
    pub allow: Option<Vec<PeerId>>,
    /// The file in which to remember peers between runs.
    pub address_book: Option<PathBuf>,
}

impl Config {
    /// A node with discovery on, which listens nowhere and knows nobody.
    pub fn new(identity: Identity, network: impl Into<String>) -> Self {
        Self {
            identity,
            network: network.into(),
            listen: Vec::new(),
            optional_listen: Vec::new(),
            bootstrap: Vec::new(),
            external: Vec::new(),
            discovery: true,
            mdns: false,
            relay_server: false,
            relays: Vec::new(),
            allow: None,
            address_book: None,
        }
    }
}
