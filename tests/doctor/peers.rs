//! Why a peer cannot be reached. The log, `status` and `doctor` each name the present cause.

use std::{io::Write, net::TcpListener, thread};

use super::{assert_one_problem, findings};
use crate::harness::*;

#[track_caller]
fn wait_for_cause(node: &Daemon, cause: &str) {
    wait_until(
        &format!("`status` says {cause:?}"),
        || matches!(&node.status().warnings[..], [warning] if warning.contains(cause)),
    );
    wait_until(&format!("the log says {cause:?}"), || node.logged().contains(cause));
    let flags: Vec<_> = node.flags.iter().map(String::as_str).collect();
    assert_one_problem(node, &flags, &[cause]);
}

#[test]
fn the_cause_is_named_again_each_time_that_it_changes() {
    let mut peer = Daemon::start();
    peer.cli(["policy", "--private"]).ok();
    let (address, real_home) = (peer.address(), peer.home.clone());
    peer.stop();
    let node = Daemon::start_with(&["--bootstrap", &address]);
    wait_for_cause(&node, "connection refused");

    peer.home = peer.scratch("another home");
    peer.launch();
    wait_for_cause(&node, "wrong peer id");

    peer.stop();
    peer.home = real_home;
    peer.launch();
    wait_for_cause(&node, "allow-list");

    peer.cli(["allow", &node.status().peer_id]).ok();
    wait_until("all is well", || node.status().peers == 1 && node.status().warnings.is_empty());
    wait_until("the log says so", || node.logged().contains("reached the peer"));
}

#[test]
fn a_port_of_another_program_is_told_from_a_node() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for mut client in server.incoming().flatten().take(100) {
            _ = client.write_all("HTTP/1.1 400 Bad Request\r\n".repeat(10).as_bytes());
        }
    });
    wait_for_cause(&Daemon::start_with(&["--bootstrap", &address]), "no bftlog handshake");
}

#[test]
fn a_relay_that_is_none_is_named_until_it_is_one() {
    let (mut relay, mut node) = (Daemon::start(), Daemon::prepare(&[]));
    node.configure(format!("relays = [{:?}]", relay.address()));
    node.launch();
    wait_for_cause(&node, "does not support");
    relay.flags = vec!["--relay-server".into()];
    relay.restart();
    wait_until("it is reserved on", || node.status().reachability == "relayed");
    wait_until("the warning is gone", || node.status().warnings.is_empty());
}

#[test]
fn a_relay_whose_address_once_led_back_to_the_node_is_tried_again() {
    let (mut relay, mut node) = (Daemon::prepare(&["--relay-server"]), Daemon::prepare(&[]));
    let (balancer, own) = (TcpListener::bind("127.0.0.1:0").unwrap(), unused_address());
    let shared = balancer.local_addr().unwrap().to_string();
    node.configure(format!("relays = [{shared:?}]"));
    node.listen = own.clone();
    node.launch();

    // The first connection is passed back to the node, and then the relay takes the port.
    let [_, _, ip, _, port] = own.split('/').collect::<Vec<_>>()[..] else { unreachable!() };
    let near = balancer.accept().unwrap().0;
    let far = std::net::TcpStream::connect(format!("{ip}:{port}")).unwrap();
    drop(balancer);
    thread::scope(|scope| {
        for (mut from, mut to) in [(&near, &far), (&far, &near)] {
            scope.spawn(move || {
                _ = std::io::copy(&mut from, &mut to);
                _ = to.shutdown(std::net::Shutdown::Both);
            });
        }
    });
    relay.listen = shared;
    relay.launch();
    wait_until("it is reserved on", || node.status().reachability == "relayed");
}

#[test]
fn an_address_that_is_listed_twice_is_listened_on_once() {
    let address = unused_address();
    let node = Daemon::start_with(&["--listen", &address, "--listen", &address]);
    assert_eq!(node.status().listen.len(), 1);
}

#[test]
fn a_node_that_was_started_on_the_wrong_network_is_told_so_and_can_still_join() {
    let seed = Daemon::start_with(&["--network", "staging"]);
    seed.append("staged");
    let address = seed.address();
    let mut node = Daemon::start_with(&["--bootstrap", &address]);
    let cause = r#"the peer is on network "staging", and this node is on "default""#;
    wait_for_cause(&node, cause);
    node.stop();
    assert_one_problem(&node, &["--bootstrap", &address], &[cause, "--network"]);

    let flags = ["--bootstrap", &address, "--network", "staging"];
    assert_eq!(findings(&node, &flags, "problem"), [""; 0]);
    node.flags = flags.map(Into::into).into();
    node.launch();
    node.connect(&seed);
    converge(&[&node, &seed]);
    node.append("and it signs");
    assert_eq!(seed.cli(["peers", "--banned"]).list::<bftlog_client::api::Peer>()[0].banned, None);

    // A running node's network counts, whatever `doctor` is told.
    assert_eq!(findings(&node, &flags[..2], "problem"), [""; 0]);
}
