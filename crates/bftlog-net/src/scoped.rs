//! A wrapper that keeps one of libp2p's behaviours within the rules on address scope.
//!
//! libp2p tells every peer every address. The wrapper sits between a behaviour and its connections,
//! where it knows who is at the other end, and lets a [`Rule`] edit what passes.

use std::{
    collections::HashMap,
    task::{Context, Poll, ready},
};

use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    swarm::{
        ConnectionClosed, ConnectionDenied, ConnectionId, DialFailure, FromSwarm, ListenFailure,
        NetworkBehaviour, NotifyHandler, THandler, THandlerInEvent, THandlerOutEvent, ToSwarm,
    },
};

use crate::{
    address,
    scope::{Remote, Scope},
    transport::Resolved,
};

/// Where the addresses are in one behaviour's traffic.
pub(crate) trait Rule: 'static {
    type Inner: NetworkBehaviour;

    /// Whether the behaviour may declare an address of ours confirmed on a peer's word.
    const CONFIRMS_ADDRESSES: bool = true;

    /// Runs before the behaviour makes the handler of a new connection.
    fn before_handler(&self, _: &mut Self::Inner, _: Remote) {}

    /// Edits the handler of a new connection.
    fn edit_handler(&self, _: &mut THandler<Self::Inner>, _: Remote) {}

    /// Edits what is about to be sent to a peer.
    fn outgoing(_: &mut THandlerInEvent<Self::Inner>, _: Remote) {}

    /// Edits what a peer sent.
    fn incoming(_: &mut THandlerOutEvent<Self::Inner>, _: PeerId, _: Remote) {}

    /// Passes on, or holds back, what the swarm says.
    fn on_swarm_event(&mut self, inner: &mut Self::Inner, event: FromSwarm) {
        inner.on_swarm_event(event);
    }
}

pub(crate) struct Scoped<R: Rule> {
    pub(crate) inner: R::Inner,
    rule: R,
    confined: bool,
    resolved: Resolved,
    remotes: HashMap<ConnectionId, Remote>,
}

impl<R: Rule> Scoped<R> {
    pub(crate) fn new(inner: R::Inner, confined: bool, resolved: &Resolved) -> Self
    where
        R: Default,
    {
        Self::with_rule(inner, R::default(), confined, resolved)
    }

    pub(crate) fn with_rule(inner: R::Inner, rule: R, confined: bool, resolved: &Resolved) -> Self {
        Self { inner, rule, confined, resolved: resolved.clone(), remotes: HashMap::new() }
    }

    /// The other end of a connection. Of one that is not known, it assumes the worst.
    pub(crate) fn remote(&self, connection: ConnectionId) -> Remote {
        let unknown = Remote::direct(Scope::Public, self.confined);
        self.remotes.get(&connection).copied().unwrap_or(unknown)
    }

    fn establish(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        make: impl FnOnce(&mut R::Inner) -> Result<THandler<Self>, ConnectionDenied>,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        let relayed = address::is_relayed(address);
        let first_hop = match address::ip(address) {
            None if !relayed => self.resolved.scope(peer).unwrap_or(Scope::Public),
            // Only a link-local peer connects from an address that has no scope.
            _ => Scope::of(address).unwrap_or(Scope::Private),
        };
        let scope = if relayed { Scope::Public } else { first_hop };
        let remote = Remote { scope, relay: relayed.then_some(first_hop), confined: self.confined };

        self.rule.before_handler(&mut self.inner, remote);
        let mut handler = make(&mut self.inner)?;
        self.rule.edit_handler(&mut handler, remote);
        self.remotes.insert(connection, remote);
        Ok(handler)
    }
}

impl<R: Rule> NetworkBehaviour for Scoped<R> {
    type ConnectionHandler = THandler<R::Inner>;
    type ToSwarm = <R::Inner as NetworkBehaviour>::ToSwarm;

    fn handle_pending_inbound_connection(
        &mut self,
        connection: ConnectionId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        self.inner.handle_pending_inbound_connection(connection, local, remote)
    }

    fn handle_pending_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: Option<PeerId>,
        addresses: &[Multiaddr],
        role: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        self.inner.handle_pending_outbound_connection(connection, peer, addresses, role)
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        let address = if address::is_relayed(local) { local } else { remote };
        self.establish(connection, peer, address, |inner| {
            inner.handle_established_inbound_connection(connection, peer, local, remote)
        })
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.establish(connection, peer, address, |inner| {
            inner.handle_established_outbound_connection(connection, peer, address, role, port)
        })
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        if let FromSwarm::ConnectionClosed(ConnectionClosed { connection_id, .. })
        | FromSwarm::DialFailure(DialFailure { connection_id, .. })
        | FromSwarm::ListenFailure(ListenFailure { connection_id, .. }) = event
        {
            self.remotes.remove(&connection_id);
        }
        self.rule.on_swarm_event(&mut self.inner, event);
    }

    fn on_connection_handler_event(
        &mut self,
        peer: PeerId,
        connection: ConnectionId,
        mut event: THandlerOutEvent<Self>,
    ) {
        R::incoming(&mut event, peer, self.remote(connection));
        self.inner.on_connection_handler_event(peer, connection, event);
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        loop {
            let mut action = ready!(self.inner.poll(cx));
            match &mut action {
                ToSwarm::ExternalAddrConfirmed(_) if !R::CONFIRMS_ADDRESSES => continue,
                ToSwarm::NotifyHandler { handler, event, .. } => {
                    let remote = match handler {
                        NotifyHandler::One(connection) => self.remote(*connection),
                        NotifyHandler::Any => Remote::direct(Scope::Public, self.confined),
                    };
                    R::outgoing(event, remote);
                }
                _ => {}
            }
            return Poll::Ready(action);
        }
    }
}
