//! Networks that split, lose packets, go down and renumber.

use std::{thread, time::Duration};

use bftlog_net::limits::MAX_BACKOFF_SECS;
use serde_json::Value;

use crate::{
    harness::{Daemon, Forger, bftlog, converge, wait_until},
    lab::{Host, Lan, append_bulk, link, wait_for_link},
};

#[test]
fn a_partition_with_a_branch_on_each_side_heals_into_one_proof() {
    let lan = Lan::private();
    let hosts = [1, 2, 3, 4].map(|number| lan.host(number));
    let seed = format!("{}:7654", lan.ip(1));
    let west = [hosts[0].start(&[]), hosts[1].start(&["--bootstrap", &seed])];
    let east = [2, 3].map(|index| hosts[index].start(&["--bootstrap", &seed]));
    let all: Vec<_> = west.iter().chain(&east).collect();
    let mut author = Forger::new(1);
    west[0].import(&author.write_many("shared", 3));
    converge(&all);
    wait_for_link(&east[0], &east[1]);

    for (side, others) in [(&hosts[..2], [3, 4]), (&hosts[2..], [1, 2])] {
        let others = others.map(|number| lan.ip(number)).join(", ");
        side.iter().for_each(|host| host.drop_packets(&format!("ip saddr {{ {others} }}")));
    }
    wait_until("each side has given the other up", || {
        all.iter().all(|node| node.status().peers == 1)
    });
    let mut witnesses = Vec::new();
    for (side, name) in [(&west, "west"), (&east, "east")] {
        let branch = author.clone().write_many(name, 2);
        side[0].import(&branch);
        converge(&[&side[0], &side[1]]);
        assert_eq!(side[1].payloads(author.author())[3..], [4, 5].map(|n| format!("{name} {n}")));
        witnesses.push(branch[0].id().to_string());
    }
    witnesses.sort();

    hosts.iter().for_each(Host::heal);
    converge(&all);
    for node in all {
        let proof = node.cli(["proof", &author.author().to_string()]).ok();
        let fork = &serde_json::from_str::<Value>(&proof).unwrap()["fork"];
        assert_eq!([0, 1].map(|index| fork[index]["id"].as_str().unwrap()), witnesses[..]);
        let verdict: Value = bftlog(["verify"]).arg(node.file("proof", proof)).json();
        assert_eq!(verdict["seq"], 4);
    }
}

fn syncs_under_loss(transport: &str, address: &str) {
    let lan = Lan::private();
    let hosts = [lan.host(1), lan.host(2)];
    hosts.iter().for_each(|host| host.drop_packets("numgen random mod 10 0"));
    let source = hosts[0].start(&["--no-discovery"]);
    append_bulk(&source);
    let address = format!("/ip4/{}/{address}", lan.ip(1));
    let sink = hosts[1].start(&["--no-discovery", "--bootstrap", &address]);

    converge(&[&source, &sink]);
    assert_eq!(sink.status().messages, 1024);
    assert_eq!(wait_for_link(&sink, &source).transport, transport);
    // A mebibyte is over 700 packets.
    assert!(hosts[1].dropped_packets() > 20, "the network lost too little to prove anything");
}

#[test]
fn a_sync_over_tcp_finishes_with_a_tenth_of_the_packets_lost_each_way() {
    syncs_under_loss("tcp", "tcp/7654");
}

#[test]
fn a_sync_over_quic_finishes_with_a_tenth_of_the_packets_lost_each_way() {
    syncs_under_loss("quic", "udp/7654/quic-v1");
}

/// Two neighbours on a network, of which the second is about to have trouble.
struct Pair {
    steady: Daemon,
    roaming: Daemon,
    /// The steady node's, then the roaming one's.
    hosts: [Host; 2],
    lan: Lan,
}

impl Pair {
    /// The roaming node has the steady one as its bootstrap peer, and nothing else to go on.
    fn by_bootstrap() -> Self {
        let lan = Lan::private();
        let hosts = [lan.host(1), lan.host(2)];
        let steady = hosts[0].start(&["--no-discovery"]);
        let roaming = hosts[1].start(&["--no-discovery", "--bootstrap", &steady.address()]);
        wait_for_link(&roaming, &steady);
        Self { steady, roaming, hosts, lan }
    }

    /// They met through a bootstrap node that is gone, and have only their address books.
    fn by_discovery() -> Self {
        let lan = Lan::private();
        let (hosts, seed_host) = ([lan.host(1), lan.host(2)], lan.host(3));
        let mut seed = seed_host.start(&[]);
        let [steady, roaming] =
            hosts.each_ref().map(|host| host.start(&["--bootstrap", &seed.address()]));
        wait_until("each is in the other's address book", || {
            [(&steady, &roaming), (&roaming, &steady)].iter().all(|(node, other)| {
                let book = std::fs::read_to_string(node.home.join("peers.json"));
                book.is_ok_and(|book| book.contains(&other.status().peer_id))
            })
        });
        wait_for_link(&roaming, &steady);
        seed.kill();
        Self { steady, roaming, hosts, lan }
    }

    fn append_on_both_sides(&self) {
        self.steady.append("from the steady node");
        self.roaming.append("from the roaming node");
    }

    fn catch_up(&self) {
        converge(&[&self.steady, &self.roaming]);
        assert_eq!(self.roaming.status().messages, 2);
    }

    fn outlasts_an_outage(self) {
        self.hosts[1].run("ip link set eth0 down");
        self.append_on_both_sides();
        wait_until("each has given the other up", || {
            self.steady.status().peers == 0 && self.roaming.status().peers == 0
        });
        // This is the fault and not a wait: the back-offs double up to the longest, and that passes.
        thread::sleep(3 * Duration::from_secs(MAX_BACKOFF_SECS));
        assert_eq!(self.roaming.status().messages, 1);
        self.hosts[1].run("ip link set eth0 up");
        self.catch_up();
    }

    fn outlasts_renumbering(self) {
        let (old, new) = (self.lan.ip(2), self.lan.ip(99));
        self.hosts[1].run(&format!("ip address delete {old}/24 dev eth0"));
        self.hosts[1].run(&format!("ip address add {new}/24 dev eth0"));
        self.append_on_both_sides();
        self.catch_up();
        wait_until("both know the new address", || {
            let is_new = |address: &str| address.starts_with(&format!("/ip4/{new}/"));
            is_new(&self.roaming.address())
                && link(&self.steady, &self.roaming).is_some_and(|peer| is_new(&peer.address))
        });
    }
}

#[test]
fn a_node_whose_link_was_down_past_every_back_off_returns_to_its_bootstrap_peer() {
    Pair::by_bootstrap().outlasts_an_outage();
}

#[test]
fn a_node_whose_link_was_down_past_every_back_off_returns_to_a_discovered_peer() {
    Pair::by_discovery().outlasts_an_outage();
}

#[test]
fn a_node_whose_address_changed_returns_to_its_bootstrap_peer() {
    Pair::by_bootstrap().outlasts_renumbering();
}

#[test]
fn a_node_whose_address_changed_returns_to_a_discovered_peer() {
    Pair::by_discovery().outlasts_renumbering();
}
