//! One link for each neighbour, whatever the two ends do.

use bftlog_net::limits::{MAX_INBOUND_LINKS, STREAM_WINDOW_BYTES};
use bftlog_net::{DialError, Transport};
use futures::{AsyncReadExt, AsyncWriteExt, future::join_all};

use crate::support::*;

#[tokio::test]
async fn a_link_carries_more_than_a_window_of_data_on_each_transport() {
    for (listen, transport) in [(TCP, Transport::Tcp), (QUIC, Transport::Quic)] {
        let server = Node::with(|config| config.listen = vec![address(listen)]).await.echoing();
        let mut client = Node::new().await;
        assert_eq!(client.net.connect(server.address()).await, Ok(server.id));
        let mut link = client.link().await;
        assert_echoes(&mut link, STREAM_WINDOW_BYTES + 1).await;

        let ours = || client.net.view().connections[&server.id].clone();
        assert_eq!((ours().transport, ours().outbound), (transport, true));
        assert_eq!(ours().address, without_id(server.address()));
        assert!(!server.net.view().connections[&client.id].outbound);
        until("a round trip is known", || ours().round_trip.is_some()).await;

        server.net.shutdown().await;
        assert_ends(&mut link).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn simultaneous_dials_end_in_one_link_that_both_ends_share() {
    join_all((0..16).map(|_| async {
        let (mut a, mut b) = (Node::new().await, Node::new().await);
        let dials = tokio::join!(a.net.connect(b.address()), b.net.connect(a.address()));
        assert_eq!(dials, (Ok(b.id), Ok(a.id)));
        // On a slow machine a second link may have superseded the first.
        let (mut at_a, mut at_b) = (a.link().await, b.link().await);
        while at_a.stream.write_all(b"x").await.is_err()
            || within("a byte", at_b.stream.read_exact(&mut [0])).await.is_err()
        {
            (at_a, at_b) = (a.link().await, b.link().await);
        }
        let outbound = |from: &Node, to: &Node| from.net.view().connections[&to.id].outbound;
        assert_ne!(outbound(&a, &b), outbound(&b, &a));
    }))
    .await;
}

#[tokio::test]
async fn a_restarted_peer_replaces_its_half_dead_link() {
    // Each takes its turn as the server, so that the server is once the arbiter and once not.
    let (one, other) = (identity(), identity());
    for (server, client) in [(one.clone(), other.clone()), (other, one)] {
        let mut server = Node::with(|config| config.identity = server).await;
        // The first run neither answers nor hangs up, as if its machine had lost power.
        let before = Node::with(|config| config.identity = client.clone()).await;
        before.net.connect(server.address()).await.unwrap();
        let mut old = server.link().await;

        let after = Node::with(|config| config.identity = client).await.echoing();
        after.net.connect(server.address()).await.unwrap();
        before.net.shutdown().await;
        let mut new = server.link().await;
        assert_ends(&mut old).await;
        drop(old);
        assert_echoes(&mut new, 100).await;
        assert_eq!(server.neighbours(), [after.id].into());
    }
}

#[tokio::test]
async fn inbound_links_are_limited_and_a_dropped_one_frees_its_slot() {
    let mut hub = Node::new().await;
    let nodes = join_all((0..MAX_INBOUND_LINKS).map(|_| Node::new())).await;
    let mut links = Vec::new();
    for node in &nodes {
        node.net.connect(hub.address()).await.unwrap();
        links.push(hub.link().await);
    }
    // Among this many, the hub is all but surely the arbiter for some and not for others.
    let late = join_all((0..8).map(|_| Node::new())).await;
    for node in &late {
        assert_eq!(node.net.connect(hub.address()).await, Err(DialError::Full));
    }

    let chosen = Node::new().await;
    assert_eq!(hub.net.connect(chosen.address()).await, Ok(chosen.id));

    // That peer never reads, so it does not notice and dial again.
    let dropped = links.pop().unwrap().peer;
    until("the slot is free", || !hub.neighbours().contains(&dropped)).await;
    assert_eq!(late[0].net.connect(hub.address()).await, Ok(hub.id));
}

#[tokio::test]
#[ignore = "waits out half a minute of silence"]
async fn a_peer_that_stops_answering_loses_its_link() {
    // The peer gets a runtime of its own, which then stops being driven but keeps its sockets.
    let mut node = Node::new().await;
    let address = node.address();
    let (wake, asleep) = std::sync::mpsc::channel::<()>();
    let (report, linked) = tokio::sync::oneshot::channel();
    let thread = std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let peer = runtime.block_on(async {
            let mut peer = Node::new().await;
            peer.net.connect(address).await.unwrap();
            let mut link = peer.link().await;
            link.stream.read_exact(&mut [0]).await.unwrap();
            (peer, link)
        });
        report.send(()).unwrap();
        asleep.recv().unwrap_err();
        drop(peer);
    });
    let mut link = node.link().await;
    link.stream.write_all(b"x").await.unwrap();
    linked.await.unwrap();

    assert_ends(&mut link).await;
    assert!(node.neighbours().is_empty());
    drop(wake);
    thread.join().unwrap();
}
