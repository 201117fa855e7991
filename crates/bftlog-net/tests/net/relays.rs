//! Links through a relay.

use bftlog_net::{Multiaddr, Reachability, Transport};

use crate::support::*;

async fn relayed_address(node: &Node) -> Multiaddr {
    let is_relayed = |address: &Multiaddr| address.to_string().contains("/p2p-circuit/");
    until("a reservation", || node.net.view().listen.iter().any(is_relayed)).await;
    assert_eq!(node.net.view().reachability, Reachability::Relayed);
    node.net.view().listen.into_iter().find(is_relayed).unwrap()
}

#[tokio::test]
async fn a_relay_carries_a_large_transfer_and_is_reserved_again_after_it_restarts() {
    let ((port, _guard), key) = (reserved_port(), identity());
    let hidden = Node::with(|config| (config.listen, config.relays) = (vec![], vec![port.clone()]));
    let hidden = hidden.await.echoing();
    for _ in 0..2 {
        let relay = Node::with(|config| {
            config.identity = key.clone();
            config.listen = vec![port.clone()];
            config.relay_server = true;
        })
        .await;
        let mut client = Node::with(|config| config.listen.clear()).await;
        assert_eq!(client.net.connect(relayed_address(&hidden).await).await, Ok(hidden.id));
        let mut link = client.link().await;
        assert_echoes(&mut link, 4 << 20).await;
        assert_eq!(client.net.view().connections[&hidden.id].transport, Transport::Relay);
        assert!(relay.neighbours().is_empty());

        relay.net.shutdown().await;
        assert_ends(&mut link).await;
        client.net.shutdown().await;
        until("the reservation is gone", || hidden.net.view().listen.is_empty()).await;
    }
}

#[tokio::test]
async fn a_node_that_cannot_be_dialled_reserves_on_a_relay_by_itself() {
    let relay = Node::with(|config| config.relay_server = true).await.echoing();
    let hidden = Node::with(|c| (c.listen, c.bootstrap) = (vec![], vec![relay.address()])).await;
    assert!(relayed_address(&hidden).await.to_string().contains(&relay.id.to_string()));
}

#[tokio::test]
async fn a_link_moves_from_the_relay_to_a_direct_connection() {
    let relay = Node::with(|config| config.relay_server = true).await;
    let behind_relay = || {
        Node::with(|config| {
            config.listen = vec![address(QUIC)];
            config.relays = vec![relay.address()];
        })
    };
    let (mut client, server) = (behind_relay().await, behind_relay().await.echoing());
    relayed_address(&client).await;
    client.net.connect(relayed_address(&server).await).await.unwrap();

    let is_direct = |from: &Node, to: &Node| {
        from.net.view().connections.get(&to.id).is_some_and(|c| c.transport == Transport::Quic)
    };
    until("both ends are direct", || is_direct(&client, &server) && is_direct(&server, &client))
        .await;
    relay.net.shutdown().await;
    assert_ends(&mut client.link().await).await;
    assert_echoes(&mut client.link().await, 100).await;
    assert!(client.net.view().connections[&server.id].outbound);
}
