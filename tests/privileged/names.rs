//! Host names, on machines with a hosts file and a name server of the test's making.

use std::{fs, path::PathBuf};

use crate::{
    harness::{Daemon, wait_until},
    lab::{Host, Lan, wait_for_link},
};

/// Gives a machine an empty hosts file, which is returned, and a name server that never answers.
fn isolate(host: &Host, lan: &Lan, owner: &Daemon) -> PathBuf {
    let silent = format!("nameserver {}\n", lan.ip(99));
    for (name, text) in
        [("hosts", ""), ("resolv.conf", &silent), ("nsswitch.conf", "hosts: files dns\n")]
    {
        let mount = host.command("mount").args(["--no-mtab", "--bind"]);
        mount.arg(owner.file(name, text)).arg(format!("/etc/{name}")).ok();
    }
    owner.scratch("hosts")
}

#[test]
fn a_name_is_found_once_it_is_in_the_hosts_file_although_the_name_server_is_down() {
    let lan = Lan::private();
    let (seed_host, host) = (lan.host(1), lan.host(2));
    let seed = seed_host.start(&[]);
    let hosts = isolate(&host, &lan, &seed);
    let node = host.start(&["--bootstrap", "seed.test:7654"]);
    wait_until("the name is blamed", || {
        node.status().warnings.concat().contains("not be resolved")
    });
    fs::write(hosts, format!("{} seed.test\n", lan.ip(1))).unwrap();
    wait_for_link(&node, &seed);
}

#[test]
fn neither_a_silent_address_nor_another_node_hides_the_right_one_behind_a_name() {
    let lan = Lan::private();
    let [silent_host, other_host, seed_host, host] = [1, 2, 3, 4].map(|number| lan.host(number));
    silent_host.drop_packets("");
    let (_other, seed, node) = (other_host.start(&[]), seed_host.start(&[]), host.start(&[]));
    let lines = [1, 4, 2, 3].map(|number| format!("{} seed.test\n", lan.ip(number)));
    fs::write(isolate(&host, &lan, &seed), lines.concat()).unwrap();
    let id = seed.status().peer_id;
    node.cli(["connect", &format!("seed.test:7654/p2p/{id}")]).ok();
    wait_for_link(&node, &seed);
    assert!(silent_host.dropped_packets() > 0);
}

#[test]
fn a_machine_without_a_route_says_so() {
    let host = Host::new();
    host.start(&[]).cli(["connect", "192.168.7.1:7654"]).fails(&["no route"]);
}
