//! Machines and networks, made of network namespaces.
//!
//! A namespace has no name, and no link to the machine's own network. It lives as long as a process
//! that waits on a pipe from the test, so it goes away however the test ends.

use std::{
    ffi::OsStr,
    ops::Deref,
    path::{Path, PathBuf},
};

use bftlog_client::api;
use serde_json::Value;

use crate::harness::{BINARY, Daemon, Invocation, Process, wait_for, wait_until};

/// A network stack of its own, with loopback up.
pub(crate) struct Host {
    holder: Process,
}

impl Host {
    pub(crate) fn new() -> Self {
        let unshare = Invocation::of("unshare").args(["--net", "--mount"]);
        let mut holder = unshare.args(["sh", "-c", "echo ready && exec cat"]).spawn();
        // Until then, entering its namespace would be entering the machine's.
        wait_until("the namespace exists", || {
            assert!(!holder.has_ended(), "these tests need root: {}", holder.stderr());
            holder.stdout().contains("ready")
        });
        let host = Self { holder };
        host.run("ip link set lo up");
        host
    }

    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Invocation {
        let holder = self.holder.id().to_string();
        Invocation::of("nsenter").args(["--target", &holder, "--net", "--mount"]).arg(program)
    }

    /// A path by which the test, too, sees what this host has mounted there.
    pub(crate) fn path(&self, path: &Path) -> PathBuf {
        Path::new(&format!("/proc/{}/root", self.holder.id())).join(path.strip_prefix("/").unwrap())
    }

    /// Runs a command of plain words, and returns what it printed.
    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        self.command(words.next().unwrap()).args(words).ok()
    }

    #[track_caller]
    pub(crate) fn nft(&self, rules: &str) {
        self.command("nft").args(["-f", "-"]).input(format!("{rules}\n")).ok();
    }

    /// Drops the packets from the network that match an nftables expression, until it is healed.
    /// They are dropped on arrival, so the sender gets no error.
    pub(crate) fn drop_packets(&self, matching: &str) {
        self.nft(&format!(
            "table inet fault {{
                counter dropped {{}}
                chain input {{
                    type filter hook input priority 0
                    iifname != lo {matching} counter name dropped drop
                }}
            }}"
        ));
    }

    pub(crate) fn dropped_packets(&self) -> u64 {
        let listing = self.run("nft --json list counter inet fault dropped");
        let listing: Value = serde_json::from_str(&listing).unwrap();
        listing["nftables"][1]["counter"]["packets"].as_u64().unwrap()
    }

    pub(crate) fn heal(&self) {
        self.nft("delete table inet fault");
    }

    /// `bftlog run` for a daemon's home, with its flags and nothing else.
    pub(crate) fn run_command(&self, daemon: &Daemon) -> Invocation {
        self.command(BINARY).env("BFTLOG_HOME", &daemon.home).arg("run").args(&daemon.flags)
    }

    #[track_caller]
    pub(crate) fn start(&self, flags: &[&str]) -> Daemon {
        let mut daemon = Daemon::prepare(flags);
        daemon.launch_as(self.run_command(&daemon));
        daemon
    }

    #[track_caller]
    pub(crate) fn start_configured(&self, toml: &str) -> Daemon {
        let mut daemon = Daemon::prepare(&[]);
        daemon.configure(toml);
        daemon.launch_as(self.run_command(&daemon));
        daemon
    }
}

/// A switch, for the addresses of one /24.
pub(crate) struct Lan {
    switch: Host,
    prefix: &'static str,
}

impl Lan {
    pub(crate) fn private() -> Self {
        Self::new("192.168.7")
    }

    /// A range that is set aside for documentation, and that a node takes for public.
    pub(crate) fn public() -> Self {
        Self::new("203.0.113")
    }

    fn new(prefix: &'static str) -> Self {
        let switch = Host::new();
        switch.run("ip link add switch up type bridge mcast_snooping 0");
        Self { switch, prefix }
    }

    pub(crate) fn ip(&self, number: u8) -> String {
        format!("{}.{number}", self.prefix)
    }

    /// A new machine, whose `eth0` is on this network.
    pub(crate) fn host(&self, number: u8) -> Host {
        let host = Host::new();
        self.plug(&host, "eth0", number);
        host
    }

    fn plug(&self, host: &Host, interface: &str, number: u8) {
        let namespace = host.holder.id();
        self.switch.run(&format!(
            "ip link add port{number} up master switch type veth peer {interface} netns {namespace}"
        ));
        host.run(&format!("ip address add {}/24 dev {interface}", self.ip(number)));
        // One segment at a time, as on a wire, so that loss strikes packets and not whole bursts.
        host.run(&format!("ip link set {interface} gso_max_segs 1 up"));
        wait_until("the switch forwards", || {
            self.switch.run(&format!("bridge link show dev port{number}")).contains("forwarding")
        });
    }

    /// A new machine on a private network of its own, whose router has this number here.
    pub(crate) fn host_behind(&self, nat: Nat, number: u8) -> Household {
        let (router, inside) = (self.host(number), Self::private());
        inside.plug(&router, "inside", 1);
        router.command("tee").arg("/proc/sys/net/ipv4/ip_forward").input("1").ok();
        let ports = if nat == Nat::Symmetric { "fully-random" } else { "" };
        router.nft(&format!(
            "table ip router {{
                chain outward {{
                    type nat hook postrouting priority srcnat
                    oifname eth0 masquerade {ports}
                }}
                chain unasked {{
                    type filter hook prerouting priority filter
                    iifname eth0 ct state != {{ established, related }} drop
                }}
            }}"
        ));
        let host = inside.host(number);
        host.run(&format!("ip route add default via {}", inside.ip(1)));
        Household { host, _router: router, _inside: inside }
    }
}

/// How a router picks the outer port of a connection. Either kind lets in answers only.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nat {
    /// It keeps the inner port, so a hole can be punched.
    PortPreserving,
    /// It draws one for each destination, so none can.
    Symmetric,
}

/// A machine, with the router that it is behind.
pub(crate) struct Household {
    host: Host,
    _router: Host,
    _inside: Lan,
}

impl Deref for Household {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

/// How one node sees another, if they are neighbours.
pub(crate) fn link(from: &Daemon, to: &Daemon) -> Option<api::Peer> {
    let id = to.status().peer_id;
    let peers = from.client().collect(&api::Peers::default()).unwrap();
    peers.into_iter().find(|peer| peer.peer_id == id)
}

#[track_caller]
pub(crate) fn wait_for_link(from: &Daemon, to: &Daemon) -> api::Peer {
    wait_for("the nodes are neighbours", || link(from, to))
}

/// Appends a mebibyte in a thousand messages: eight times what libp2p lets a circuit carry by default.
pub(crate) fn append_bulk(node: &Daemon) {
    let payloads = (0..1024).map(|_| rand::random::<[u8; 1024]>());
    node.client().call(&api::Append::new(payloads)).unwrap();
}
