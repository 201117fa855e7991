//! Nodes behind routers that let nothing in unasked.

use crate::{
    harness::{Daemon, converge, wait_until},
    lab::{Host, Household, Lan, Nat, append_bulk, link, wait_for_link},
};

/// Two nodes behind separate NATs, which know only the address of a public relay.
struct Scene {
    nodes: [Daemon; 2],
    relay: Daemon,
    _households: [Household; 2],
    _relay_host: Host,
    internet: Lan,
}

impl Scene {
    fn new(nat: Nat) -> Self {
        let internet = Lan::public();
        let relay_host = internet.host(1);
        // It follows nobody, so no message can get across by being stored there.
        let relay = relay_host.start_configured("relay_server = true\nreplicate = \"followed\"");
        let households = [2, 3].map(|number| internet.host_behind(nat, number));
        let bootstrap = format!("{}:7654", internet.ip(1));
        let nodes = households.each_ref().map(|host| host.start(&["--bootstrap", &bootstrap]));
        Self { nodes, relay, _households: households, _relay_host: relay_host, internet }
    }

    fn sync_both_ways(&self) {
        let before = self.nodes[0].status().messages;
        self.nodes.iter().for_each(append_bulk);
        converge(&self.nodes.each_ref());
        assert_eq!(self.nodes[0].status().messages, before + 2048);
    }
}

#[test]
fn two_nodes_behind_symmetric_nats_sync_through_a_relay() {
    let scene = Scene::new(Nat::Symmetric);
    let [one, other] = &scene.nodes;
    scene.sync_both_ways();
    assert_eq!(wait_for_link(one, other).transport, "relay");
    assert_eq!(scene.relay.status().messages, 0);
    wait_until("both say that they are relayed", || {
        scene.nodes.iter().all(|node| node.status().reachability == "relayed")
    });
}

#[test]
fn two_nodes_behind_port_preserving_nats_punch_a_hole_and_need_the_relay_no_more() {
    let mut scene = Scene::new(Nat::PortPreserving);
    let [one, other] = &scene.nodes;
    wait_until("the link goes from router to router", || {
        [(one, other, 3), (other, one, 2)].iter().all(|(from, to, router)| {
            let outer = format!("/ip4/{}/", scene.internet.ip(*router));
            link(from, to).is_some_and(|it| it.transport != "relay" && it.address.contains(&outer))
        })
    });
    scene.relay.kill();
    scene.sync_both_ways();
}

#[test]
fn status_tells_a_public_node_from_one_behind_a_nat_which_still_syncs() {
    let internet = Lan::public();
    let hosts = [internet.host(1), internet.host(2)];
    let household = internet.host_behind(Nat::PortPreserving, 3);
    let seed = hosts[0].start(&[]);
    let public = hosts[1].start(&["--bootstrap", &seed.address()]);
    let private = household.start(&["--bootstrap", &seed.address()]);

    wait_until("AutoNAT has its verdicts", || {
        public.status().reachability == "public" && private.status().reachability == "private"
    });
    private.append("from behind the router");
    converge(&[&seed, &public, &private]);
    for node in [&seed, &public] {
        let book = std::fs::read_to_string(node.home.join("peers.json")).unwrap();
        assert!(!book.contains("/192.168.") && !book.contains("/127."), "{book}");
    }
}
