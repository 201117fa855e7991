//! Finding neighbours, and the ways to reach one.

use std::{fs, net::TcpListener};

use bftlog_client::api;

use crate::harness::{Daemon, converge, numbered_lines, unused_address, wait_for, wait_until};

fn launch_with_discovery(node: &mut Daemon) {
    node.launch_as(node.cli(["run", "--listen", &node.listen]).args(&node.flags));
}

fn neighbours(node: &Daemon) -> Vec<api::Peer> {
    node.client().collect(&api::Peers::default()).unwrap()
}

/// Each node appends a message, and all of them end with `total`.
fn all_append(nodes: &[Daemon], total: u64) {
    for node in nodes {
        node.client().call(&api::Append::new(["hello"])).unwrap();
    }
    wait_until("the first has every message", || nodes[0].status().messages == total);
    converge(&nodes.iter().collect::<Vec<_>>());
}

#[test]
fn twenty_nodes_with_one_bootstrap_address_converge_outlive_it_and_take_back_a_restarted_one() {
    let mut seed = Daemon::prepare(&[]);
    launch_with_discovery(&mut seed);
    let (seed_id, address) = (seed.status().peer_id, seed.address());
    let mut nodes: Vec<_> = (1..20).map(|_| Daemon::prepare(&["--bootstrap", &address])).collect();
    nodes.iter_mut().for_each(launch_with_discovery);
    seed.append("hello");
    all_append(&nodes, 20);
    converge(&[&seed, &nodes[0]]);

    // With more than half of the others in every book, no part can be cut off from the rest.
    let ids: Vec<_> = nodes.iter().map(|node| node.status().peer_id).collect();
    wait_until("each node has saved the addresses of most others", || {
        nodes.iter().all(|node| {
            let book = fs::read_to_string(node.home.join("peers.json")).unwrap_or_default();
            ids.iter().filter(|id| book.contains(*id)).count() >= 10
        })
    });
    seed.kill();
    wait_until("all have lost the bootstrap node", || {
        nodes.iter().flat_map(neighbours).all(|peer| peer.peer_id != seed_id)
    });
    all_append(&nodes, 39);

    // On another port nobody can dial it, so it must find its way back by its own address book.
    let returning = &mut nodes[0];
    returning.kill();
    returning.listen = format!("{}/0", returning.listen.rsplit_once('/').unwrap().0);
    all_append(&nodes[1..], 57);
    launch_with_discovery(&mut nodes[0]);
    all_append(&nodes, 76);
}

#[test]
fn without_discovery_a_line_of_nodes_stays_a_line() {
    let first = Daemon::start();
    let middle = Daemon::start_with(&["--bootstrap", &first.address()]);
    let last = Daemon::start_with(&["--bootstrap", &middle.address()]);
    let nodes = [first, middle, last];
    all_append(&nodes, 3);
    assert_eq!(nodes.each_ref().map(|node| node.status().peers), [1, 2, 1]);
}

/// Syncs from a node that listens on `listen`, by the address that `dial` makes of its port.
#[track_caller]
fn sync_over(listen: &str, dial: impl Fn(&str) -> String, transport: &str) {
    let source = Daemon::start_with(&["--listen", listen]);
    source.cli(["append", "--lines"]).input(numbered_lines(100)).ok();
    let port = source.listen.split('/').nth(4).unwrap();
    let sink = Daemon::start_with(&["--listen", listen, "--bootstrap", &dial(port)]);
    converge(&[&source, &sink]);
    assert_eq!(sink.status().messages, 100);
    assert_eq!(neighbours(&sink)[0].transport, transport);
}

#[test]
fn nodes_sync_over_quic() {
    let address = |port: &str| format!("/ip4/127.0.0.1/udp/{port}/quic-v1");
    sync_over(&address("0"), address, "quic");
}

#[test]
fn nodes_sync_over_ipv6() {
    if let Err(error) = TcpListener::bind("[::1]:0") {
        return eprintln!("skipped, because this machine has no ::1: {error}");
    }
    sync_over("[::1]:0", |port| format!("[::1]:{port}"), "tcp");
    let quic = |port: &str| format!("/ip6/::1/udp/{port}/quic-v1");
    sync_over(&quic("0"), quic, "quic");
}

#[test]
fn a_peer_is_reached_by_name_and_by_host_and_port() {
    sync_over("127.0.0.1:0", |port| format!("/dns/localhost/tcp/{port}"), "tcp");
    sync_over("127.0.0.1:0", |port| format!("localhost:{port}"), "tcp");
    sync_over("127.0.0.1:0", |port| format!("127.0.0.1:{port}"), "tcp");
}

#[test]
fn an_external_address_is_among_those_that_status_offers() {
    let external = unused_address();
    let status = Daemon::start_with(&["--external", &external]).status();
    assert!(status.listen.contains(&format!("{external}/p2p/{}", status.peer_id)));
}

#[test]
fn peers_shows_direction_transport_round_trip_bytes_and_who_is_caught_up() {
    let (source, sink) = (Daemon::start(), Daemon::start());
    source.append(&"x".repeat(50_000));
    sink.connect(&source);
    converge(&[&source, &sink]);

    let [inbound, outbound] = [&source, &sink].map(|node| {
        wait_for("the neighbour is caught up and has answered a ping", || {
            let peers: Vec<api::Peer> = node.cli(["peers"]).list();
            peers.into_iter().find(|peer| peer.caught_up && peer.round_trip_ms > Some(0.0))
        })
    });
    assert_eq!((&*outbound.direction, &*outbound.transport), ("outbound", "tcp"));
    assert_eq!((&*inbound.direction, &*inbound.transport), ("inbound", "tcp"));
    assert_eq!([outbound.peer_id, inbound.peer_id], [&source, &sink].map(|it| it.status().peer_id));
    assert!(outbound.address.starts_with(&source.listen));
    assert!(outbound.bytes_in > 50_000 && inbound.bytes_out > 50_000);
    assert!(outbound.bytes_out < 50_000 && inbound.bytes_in < 50_000);
    wait_until("the table says so too", || {
        let table = sink.cli(["peers"]).ok();
        ["outbound", "tcp", " ms", "caught up"].iter().all(|part| table.contains(part))
    });
}
