//! The names by which the nodes of one network know each other.

use libp2p::{StreamProtocol, identify};

use crate::{DialError, Identity};

/// In the agent's description, what comes between the version and the network's name.
const NETWORK_FOLLOWS: &str = " network=";

pub(crate) struct Names {
    network: String,
    identify: String,
    pub(crate) kademlia: StreamProtocol,
}

impl Names {
    /// A network's name is any text, so it is hashed to fit in a protocol's.
    pub(crate) fn of(network: &str) -> Self {
        let hash = blake3::hash(network.as_bytes()).to_hex();
        let prefix = format!("/bftlog/{}", &hash[..32]);
        let kademlia = StreamProtocol::try_from_owned(format!("{prefix}/kad/1"))
            .expect("the name starts with a slash");
        Self { network: network.into(), identify: format!("{prefix}/1"), kademlia }
    }

    /// How a node of this network introduces itself.
    pub(crate) fn introduction(&self, identity: &Identity) -> identify::Config {
        let agent =
            format!("bftlog/{}{NETWORK_FOLLOWS}{}", env!("CARGO_PKG_VERSION"), self.network);
        identify::Config::new(self.identify.clone(), identity.0.public())
            .with_agent_version(agent)
            // The address book does the remembering.
            .with_cache_size(0)
    }

    /// Checks that a peer has introduced itself as being of this network.
    pub(crate) fn check(&self, peer: &identify::Info) -> Result<(), DialError> {
        if peer.protocol_version == self.identify {
            return Ok(());
        }
        let theirs = peer.agent_version.split_once(NETWORK_FOLLOWS).map(|(_, name)| name);
        let theirs = theirs.filter(|name| Self::of(name).identify == peer.protocol_version);
        Err(DialError::OtherNetwork { ours: self.network.clone(), theirs: theirs.map(Into::into) })
    }
}
