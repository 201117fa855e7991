//! Listening, dialling, and the errors of each.

use bftlog_net::{DialError, StartError, check_listen, probe, start};
use futures::StreamExt;
use libp2p::{SwarmBuilder, multiaddr::Protocol, noise, ping, swarm::SwarmEvent, tcp};
use prometheus_client::{encoding::text::encode, registry::Registry};
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
};

use crate::support::*;

#[tokio::test]
async fn a_busy_port_stops_the_start_and_is_named_unless_it_is_optional() {
    for listen in [TCP, QUIC] {
        let first = Node::with(|config| config.listen = vec![address(listen)]).await;
        let busy = without_id(first.address());
        assert!(matches!(check_listen(&busy), Err(StartError::PortInUse { .. })));

        let mut second = config();
        second.listen = vec![busy.clone()];
        let error = start(second, &mut Registry::default()).await.unwrap_err().to_string();
        assert!(error.contains(&busy.to_string()) && error.contains("in use"), "{error}");

        let third = Node::with(|config| config.optional_listen = vec![busy]).await;
        assert_eq!(third.net.view().listen.len(), 1);
    }
}

#[tokio::test]
async fn listen_addresses_end_in_the_id_and_have_tcp_first() {
    let node = Node::with(|config| {
        config.listen = vec![address(QUIC), address("localhost:0")];
        config.external = vec![address("node.example:4001")];
    })
    .await;
    let listen: Vec<_> = node.net.view().listen.iter().map(ToString::to_string).collect();
    let starts = ["/ip4/127.0.0.1/tcp/", "/dns/node.example/tcp/4001/", "/ip4/127.0.0.1/udp/"];
    assert_eq!(listen.len(), starts.len());
    for (text, start) in listen.iter().zip(starts) {
        assert!(text.starts_with(start) && text.ends_with(&format!("/p2p/{}", node.id)), "{text}");
    }
}

#[tokio::test]
async fn a_bootstrap_peer_is_found_when_it_appears_and_again_when_it_restarts() {
    let ports = [(); 4].map(|()| reserved_port());
    let (late, _) = &ports[3];
    let mut node = Node::with(|config| {
        config.bootstrap = ports.iter().map(|(address, _)| address.clone()).collect();
    })
    .await;
    assert!(node.net.knows_peers());
    assert_eq!(node.net.connect(late.clone()).await, Err(DialError::Refused));

    for _ in 0..2 {
        let peer = Node::with(|config| config.listen = vec![late.clone()]).await.echoing();
        let mut link = node.link().await;
        assert_eq!(link.peer, peer.id);
        assert_echoes(&mut link, 100).await;
        peer.net.shutdown().await;
        assert_ends(&mut link).await;
    }
}

#[tokio::test]
async fn a_bootstrap_address_that_once_led_back_to_the_node_is_dialled_again() {
    let balancer = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let shared = address(&balancer.local_addr().unwrap().to_string());
    let mut node = Node::with(|config| config.bootstrap = vec![shared]).await;
    let other = Node::new().await.echoing();
    let targets = [&node, &other].map(|it| match it.address().iter().nth(1) {
        Some(Protocol::Tcp(port)) => port,
        other => panic!("{other:?}"),
    });
    tokio::spawn(async move {
        for port in targets {
            let (mut near, _) = balancer.accept().await.unwrap();
            let mut far = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut near, &mut far).await });
        }
    });
    assert_eq!(node.link().await.peer, other.id);
}

#[tokio::test]
async fn a_connected_peer_is_kept_and_may_be_named_by_its_host() {
    let (server, mut client) = (Node::new().await.echoing(), Node::new().await);
    let named = server.address().to_string().replace("/ip4/127.0.0.1", "/dns4/localhost");
    assert_eq!(client.net.connect(without_id(address(&named))).await, Ok(server.id));
    drop(client.link().await);
    assert_echoes(&mut client.link().await, 100).await;
}

#[tokio::test]
async fn a_failed_dial_says_why() {
    let (node, other) = (Node::new().await, Node::new().await);
    let (closed, _guard) = reserved_port();
    let misnamed = without_id(other.address()).with_p2p(identity().peer_id()).unwrap();
    let own_by_name = node.address().to_string().replace("/ip4/127.0.0.1", "/dns4/localhost");
    for (address, error) in [
        (closed, DialError::Refused),
        (misnamed, DialError::WrongPeer(other.id)),
        (node.address(), DialError::OwnAddress),
        (without_id(node.address()), DialError::OwnAddress),
        (without_id(address(&own_by_name)), DialError::OwnAddress),
        // A resolver answers for this domain by itself, without asking a server.
        (address("nowhere.invalid.:1"), DialError::Unresolved),
    ] {
        assert_eq!(node.net.connect(address.clone()).await, Err(error), "{address}");
    }
    assert!(matches!(node.net.connect(address(TCP)).await, Err(DialError::Address(_))));
    node.net.shutdown().await;
    assert_eq!(node.net.connect(other.address()).await, Err(DialError::Stopped));
}

#[tokio::test]
async fn a_libp2p_peer_that_does_not_speak_bftlog_is_dropped() {
    let mut stranger = SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::new(), noise::Config::new, libp2p::yamux::Config::default)
        .unwrap()
        .with_behaviour(|_| ping::Behaviour::default())
        .unwrap()
        .build();
    stranger.listen_on(address(TCP)).unwrap();
    let SwarmEvent::NewListenAddr { address, .. } = stranger.select_next_some().await else {
        panic!("a listener begins with its address");
    };
    tokio::spawn(stranger.for_each(async |_| ()));

    assert_eq!(Node::new().await.net.connect(address.clone()).await, Err(DialError::NotBftlog));
    assert_eq!(probe(address, identity(), "test").await, Err(DialError::NotBftlog));
}

#[tokio::test]
async fn a_probe_names_the_peer_and_makes_no_link() {
    let mut node = Node::new().await;
    assert_eq!(probe(without_id(node.address()), identity(), "test").await, Ok(node.id));
    let (closed, _guard) = reserved_port();
    assert_eq!(probe(closed, identity(), "test").await, Err(DialError::Refused));

    let next = Node::new().await;
    next.net.connect(node.address()).await.unwrap();
    assert_eq!(node.link().await.peer, next.id);
}

#[tokio::test]
async fn connections_and_bytes_show_in_the_registry() {
    let (server, mut registry) = (Node::new().await, Registry::default());
    let (net, _links) = start(config(), &mut registry).await.unwrap();
    net.connect(server.address()).await.unwrap();
    let mut text = String::new();
    encode(&mut text, &registry).unwrap();
    for series in ["libp2p_swarm_connections_established_total{", "libp2p_bandwidth_bytes_total{"] {
        assert!(text.contains(series), "{series} is missing from {text}");
    }
}
