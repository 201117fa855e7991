//! One dial, without a node.

use std::time::Duration;

use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId, relay,
    swarm::{NetworkBehaviour, SwarmEvent},
};

use crate::{
    DialError, Identity, address,
    gossip::{self, Outcome},
    limits::DIAL_TIMEOUT_SECS,
    transport::{self, Resolved},
};

#[derive(NetworkBehaviour)]
struct Prober {
    gossip: gossip::Behaviour,
    relay_client: relay::client::Behaviour,
}

/// Checks that a bftlog node at `address` lets `identity` in, and returns its id.
///
/// The probe stops short of a link, so it disturbs none that the peer has with `identity`.
pub async fn probe(address: Multiaddr, identity: Identity) -> Result<PeerId, DialError> {
    address::check_dialable(&address)?;
    let (stack, relay_client) = transport::build(&identity, Resolved::default());
    let prober = Prober { gossip: gossip::Behaviour::default(), relay_client };
    let mut swarm = transport::swarm(stack, prober, identity.peer_id());
    let dial = transport::dial_address(address);
    let ours = dial.connection_id();
    swarm.dial(dial).map_err(|error| DialError::from_swarm(&error))?;

    let outcome = async {
        loop {
            match swarm.select_next_some().await {
                SwarmEvent::ConnectionEstablished { peer_id, connection_id, .. }
                    if connection_id == ours =>
                {
                    swarm.behaviour_mut().gossip.open(peer_id, ours);
                }
                SwarmEvent::OutgoingConnectionError { error, .. } => {
                    return Err(DialError::from_swarm(&error));
                }
                SwarmEvent::ConnectionClosed { .. } => return Err(DialError::Closed),
                SwarmEvent::Behaviour(ProberEvent::Gossip(event)) => match event.outcome {
                    Outcome::Opened(_) => return Ok(event.peer),
                    Outcome::Failed(error) => return Err(error),
                    Outcome::Accepted(_) => {}
                },
                _ => {}
            }
        }
    };
    let timeout = Duration::from_secs(DIAL_TIMEOUT_SECS);
    tokio::time::timeout(timeout, outcome).await.unwrap_or(Err(DialError::TimedOut))
}
