//! Where peers are and who they are, in types that do not change when libp2p's do.

use std::{fmt, str::FromStr};

use bftlog_net::Multiaddr;

use crate::Error;

/// A place on the network. It parses from a multiaddress, or from `host:port`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Address(pub(crate) Multiaddr);

/// A node's identity on the network. It parses from a peer id, alone or at the end of an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PeerId(bftlog_net::PeerId);

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        bftlog_net::parse_address(text).map(Self).map_err(|it| Error::Invalid(it.to_string()))
    }
}

impl FromStr for PeerId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let id = text.rsplit_once("/p2p/").map_or(text, |(_, id)| id);
        id.parse().map(Self).map_err(|_| {
            Error::Invalid(format!("{text:?} is not a peer id; `bftlog status` shows a node's own"))
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub(crate) fn multiaddrs(addresses: &[Address]) -> Vec<Multiaddr> {
    addresses.iter().map(|address| address.0.clone()).collect()
}
