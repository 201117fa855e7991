//! Who may have a connection at all, and whom not to dial: the allow-list and the shunned.

use std::{
    collections::{HashMap, HashSet},
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm, dummy},
};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::{DialError, limits::MAX_SHUNNED_PEERS};

/// As good as for ever, and short enough to add to any instant.
const LONGEST_SHUN: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// Shared between the handles and the swarm task, so that a change holds at once and is never lost
/// to a full queue.
#[derive(Clone, Default)]
pub(crate) struct Gate {
    lists: Arc<Mutex<Lists>>,
    changed: Arc<Notify>,
}

#[derive(Default)]
struct Lists {
    allowed: Option<HashSet<PeerId>>,
    shunned: HashMap<PeerId, Shun>,
}

struct Shun {
    until: Instant,
    /// Whether the peer is also kept out. Otherwise it is only not dialled.
    is_ban: bool,
    reason: String,
}

impl Lists {
    fn shun_of(&self, peer: PeerId) -> Option<&Shun> {
        self.shunned.get(&peer).filter(|shun| Instant::now() < shun.until)
    }
}

impl Gate {
    pub(crate) fn set_allowed(&self, allowed: Option<Vec<PeerId>>) {
        self.lists.lock().allowed = allowed.map(HashSet::from_iter);
        self.changed.notify_one();
    }

    pub(crate) fn shun(&self, peer: PeerId, duration: Duration, is_ban: bool, reason: String) {
        let now = Instant::now();
        let until = now + duration.min(LONGEST_SHUN);
        let shunned = &mut self.lists.lock().shunned;
        shunned.retain(|_, shun| now < shun.until);
        if shunned.get(&peer).is_none_or(|old| (old.is_ban, old.until) < (is_ban, until)) {
            shunned.insert(peer, Shun { until, is_ban, reason });
        }
        if shunned.len() > MAX_SHUNNED_PEERS
            && let Some((&soonest, _)) = shunned.iter().min_by_key(|(_, shun)| shun.until)
        {
            shunned.remove(&soonest);
        }
        self.changed.notify_one();
    }

    /// Why the peer is not to be dialled for now.
    pub(crate) fn reason_against(&self, peer: PeerId) -> Option<String> {
        self.lists.lock().shun_of(peer).map(|shun| shun.reason.clone())
    }

    /// The peer is a neighbour again, and will be judged afresh.
    pub(crate) fn reconcile(&self, peer: PeerId) {
        self.lists.lock().shunned.retain(|shunned, shun| *shunned != peer || shun.is_ban);
    }

    pub(crate) fn check(&self, peer: PeerId) -> Result<(), DialError> {
        let lists = self.lists.lock();
        if lists.allowed.as_ref().is_some_and(|allowed| !allowed.contains(&peer)) {
            return Err(DialError::NotAllowed(peer));
        }
        if lists.shun_of(peer).is_some_and(|shun| shun.is_ban) {
            return Err(DialError::Banned(peer));
        }
        Ok(())
    }

    pub(crate) fn admits(&self, peer: PeerId) -> bool {
        self.check(peer).is_ok()
    }

    /// Resolves when a peer may have lost its admission.
    pub(crate) async fn changed(&self) {
        self.changed.notified().await;
    }

    fn handler(&self, peer: PeerId) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
        self.check(peer).map(|()| dummy::ConnectionHandler).map_err(ConnectionDenied::new)
    }
}

impl NetworkBehaviour for Gate {
    type ConnectionHandler = dummy::ConnectionHandler;
    type ToSwarm = Infallible;

    fn handle_pending_outbound_connection(
        &mut self,
        _: ConnectionId,
        peer: Option<PeerId>,
        _: &[Multiaddr],
        _: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        peer.map(|peer| self.handler(peer)).transpose().map(|_| Vec::new())
    }

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Self::ConnectionHandler, ConnectionDenied> {
        self.handler(peer)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Self::ConnectionHandler, ConnectionDenied> {
        self.handler(peer)
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, event: Infallible) {
        match event {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_forgets_the_shun_that_ends_soonest() {
        let (gate, long, short) = (Gate::default(), PeerId::random(), PeerId::random());
        let ban = |peer, duration| gate.shun(peer, duration, true, String::new());
        ban(long, Duration::MAX);
        ban(long, Duration::ZERO);
        ban(short, Duration::from_secs(600));
        for _ in 0..MAX_SHUNNED_PEERS {
            ban(PeerId::random(), Duration::from_secs(3600));
        }
        assert_eq!(gate.lists.lock().shunned.len(), MAX_SHUNNED_PEERS);
        assert_eq!(gate.check(long), Err(DialError::Banned(long)));
        assert!(gate.admits(short));
    }
}
