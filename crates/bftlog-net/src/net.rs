//! Starting the swarm task, and the handle to it.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use libp2p::{Multiaddr, PeerId};
use prometheus_client::registry::Registry;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    Config, DialError, Link, StartError, View, address,
    driver::{Command, Driver},
    gate::Gate,
    limits::{MAX_QUEUED_COMMANDS, MAX_QUEUED_LINKS},
};

/// Starts the network on the current Tokio runtime, and registers libp2p's metrics in `registry`.
///
/// It returns once the listeners are bound and their addresses known. Each neighbour then arrives
/// on the channel as a [`Link`].
pub async fn start(
    config: Config,
    registry: &mut Registry,
) -> Result<(Net, mpsc::Receiver<Link>), StartError> {
    let mut dialled = config.bootstrap.iter().chain(&config.relays).chain(&config.external);
    dialled.try_for_each(address::check_dialable)?;

    let gate = Gate::default();
    gate.set_allowed(config.allow.clone());
    let (link_sender, links) = mpsc::channel(MAX_QUEUED_LINKS);
    let (view_sender, view) = watch::channel(View::default());
    let (commands, command_receiver) = mpsc::channel(MAX_QUEUED_COMMANDS);

    let mut driver = Driver::new(&config, gate.clone(), link_sender, view_sender, registry)?;
    let knows_peers = Arc::new(driver.knows_peers().into());
    driver.listen(&config).await?;
    tokio::spawn(driver.run(command_receiver));
    Ok((Net { commands, view, gate, knows_peers }, links))
}

/// A handle to the running network, which shuts down when the last handle is dropped.
#[derive(Clone)]
pub struct Net {
    commands: mpsc::Sender<Command>,
    view: watch::Receiver<View>,
    gate: Gate,
    knows_peers: Arc<AtomicBool>,
}

impl Net {
    /// The node's addresses and neighbours now.
    pub fn view(&self) -> View {
        self.view.borrow().clone()
    }

    /// Whether the node has anyone to dial: a bootstrap address, a peer from
    /// [`connect`](Self::connect) or, with discovery on, one that was in its address book.
    pub fn knows_peers(&self) -> bool {
        self.knows_peers.load(Relaxed)
    }

    /// Dials `address` and waits until its peer is a neighbour. The peer is then kept like a
    /// bootstrap peer until shutdown, and goes in the address book.
    pub async fn connect(&self, address: Multiaddr) -> Result<PeerId, DialError> {
        address::check_dialable(&address)?;
        let (reply, outcome) = oneshot::channel();
        let command = Command::Connect(address, reply);
        self.commands.send(command).await.map_err(|_| DialError::Stopped)?;
        let peer = outcome.await.unwrap_or(Err(DialError::Stopped))?;
        self.knows_peers.store(true, Relaxed);
        Ok(peer)
    }

    /// Closes the link and connections to `peer`, and neither dials nor accepts it for `duration`.
    pub fn shun(&self, peer: PeerId, duration: Duration) {
        let reason = "it is banned for now; `bftlog peers --banned` says why".into();
        self.gate.shun(peer, duration, true, reason);
    }

    /// Does not dial `peer` for `duration`, unless [`connect`](Self::connect) asks. It may still
    /// dial us, so a peer that was set up wrongly gets in as soon as it is put right.
    pub fn avoid(&self, peer: PeerId, duration: Duration, reason: String) {
        self.gate.shun(peer, duration, false, reason);
    }

    /// Whether [`shun`](Self::shun) or [`avoid`](Self::avoid) holds for `peer`. A new link with an
    /// avoided peer ends that.
    pub fn shuns(&self, peer: PeerId) -> bool {
        self.gate.reason_against(peer).is_some()
    }

    /// Replaces the allow-list, and closes the links and connections of peers that are not on it.
    pub fn set_allowed(&self, allow: Option<Vec<PeerId>>) {
        self.gate.set_allowed(allow);
    }

    /// Saves the address book, and closes the listeners and connections.
    pub async fn shutdown(&self) {
        if self.commands.send(Command::Shutdown).await.is_ok() {
            self.commands.closed().await;
        }
    }
}

impl fmt::Debug for Net {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Net").field("view", &self.view()).finish_non_exhaustive()
    }
}
