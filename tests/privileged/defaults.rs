//! What a node does on every interface, which no test may try on the machine's own network.

use crate::{
    harness::{BINARY, Daemon, converge},
    lab::{Host, Lan, wait_for_link},
};

fn listens_on(node: &Daemon, address: &str) -> bool {
    let status = node.status();
    status.listen.contains(&format!("{address}/p2p/{}", status.peer_id))
}

#[test]
fn with_no_configuration_a_node_answers_on_port_7654_of_every_interface_and_transport() {
    let lan = Lan::private();
    let (host, visitor) = (lan.host(1), lan.host(2));
    host.run("ip address add fd00::1/64 dev eth0 nodad");
    visitor.run("ip address add fd00::2/64 dev eth0 nodad");
    let node = host.start(&[]);
    node.append("hello");

    let ipv4 = format!("/ip4/{}", lan.ip(1));
    let ips = [(&*ipv4, &visitor), ("/ip6/fd00::1", &visitor), ("/ip4/127.0.0.1", &host)];
    for (ip, from) in ips {
        for address in [format!("{ip}/tcp/7654"), format!("{ip}/udp/7654/quic-v1")] {
            let guest = from.start(&["--no-discovery", "--bootstrap", &address]);
            converge(&[&node, &guest]);
            assert!(wait_for_link(&guest, &node).address.starts_with(&address));
            assert!(listens_on(&node, &address), "{address}: {:?}", node.status().listen);
        }
    }
    assert!(!node.logged().contains("WARN"));
}

#[test]
fn a_second_home_with_no_configuration_takes_another_port() {
    let lan = Lan::private();
    let host = lan.host(1);
    let (first, second) = (host.start(&[]), host.start(&[]));
    assert!(listens_on(&first, &format!("/ip4/{}/tcp/7654", lan.ip(1))));
    assert!(second.status().listen.iter().all(|address| !address.contains("/7654/")));
    second.append("hello");
    first.connect(&second);
    converge(&[&first, &second]);
}

#[test]
fn a_machine_without_a_resolver_starts_uses_its_hosts_file_and_names_what_it_cannot_resolve() {
    let lan = Lan::private();
    let (seed_host, host) = (lan.host(1), lan.host(2));
    let seed = seed_host.start(&[]);
    seed.append("hello");
    let etc = tempfile::tempdir().unwrap();
    std::fs::write(etc.path().join("hosts"), format!("{} seed.test\n", lan.ip(1))).unwrap();
    host.command("mount").args(["--no-mtab", "--bind"]).arg(etc.path()).arg("/etc").ok();
    host.run("test ! -e /etc/resolv.conf");

    let node = host.start(&["--bootstrap", "seed.test:7654"]);
    converge(&[&seed, &node]);
    node.cli(["connect", "nowhere.test:7654"]).fails(&["nowhere.test", "resolve"]);
}

#[test]
fn a_machine_with_nothing_but_loopback_starts_and_passes_doctor() {
    let host = Host::new();
    let node = host.start(&["--mdns"]);
    node.append("hello");
    host.command(BINARY).env("BFTLOG_HOME", &node.home).arg("doctor").ok();
}

#[test]
fn mdns_finds_a_neighbour_and_is_off_unless_it_is_asked_for() {
    let lan = Lan::private();
    let hosts = [1, 2, 3].map(|number| lan.host(number));
    let bystander = hosts[2].start(&[]);
    let [one, other] = [0, 1].map(|index| hosts[index].start(&["--mdns"]));
    one.append("hello");
    converge(&[&one, &other]);

    let has_mdns_socket = |host: &Host| host.run("ss --udp --all --numeric").contains(":5353 ");
    assert_eq!(hosts.each_ref().map(has_mdns_socket), [true, true, false]);
    assert_eq!(bystander.status().peers, 0);
}
