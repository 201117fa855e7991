//! Limits that only many peers reach, at once or over time.

use std::{fs, time::Duration};

use bftlog_client::api;
use bftlog_net::{
    PeerId,
    limits::{MAX_ADDRESSES_PER_PEER, MAX_RELAY_RESERVATIONS, OUTBOUND_LINKS},
};
use futures::{AsyncReadExt, AsyncWriteExt};

use super::foreign::{select, streams};
use crate::harness::*;

/// Asks a relay for a reservation, and returns whether it was granted.
async fn reserve(mut stream: yamux::Stream) -> bool {
    const RESERVE: [u8; 3] = [2, 0x08, 0];
    const STATUS_OK: [u8; 2] = [0x28, 100];
    select(&mut stream, "/libp2p/circuit/relay/0.2.0/hop").await.unwrap();
    stream.write_all(&RESERVE).await.unwrap();
    let mut answer = Vec::new();
    tokio::time::timeout(DEADLINE, stream.read_to_end(&mut answer)).await.unwrap().unwrap();
    answer.ends_with(&STATUS_OK)
}

#[test]
fn a_full_relay_renews_its_clients_and_refuses_only_a_newcomer() {
    let relay = Daemon::start_with(&["--relay-server"]);
    let address = relay.address();
    runtime().block_on(async {
        let mut renewals = Vec::new();
        for _ in 0..MAX_RELAY_RESERVATIONS {
            let [first, second] = streams(&address, Duration::ZERO).await;
            assert!(reserve(first).await);
            renewals.push(second);
        }
        let [newcomer] = streams(&address, Duration::ZERO).await;
        assert!(!reserve(newcomer).await);
        for renewal in renewals {
            assert!(reserve(renewal).await);
        }
    });
}

#[test]
#[ignore = "slow"]
#[cfg(target_os = "linux")]
fn thousands_of_neighbours_that_come_and_go_leave_nothing_behind() {
    let (mut node, runtime) = (Daemon::prepare(&[]), runtime());
    node.launch_as(node.cli(["run", "--listen", &node.listen]));
    let (address, process) = (node.address(), format!("/proc/{}", node.process().id()));
    let after_visits = |count| {
        runtime.block_on(async {
            for _ in 0..count {
                let mut visitor = Impostor::join(&address).await.unwrap();
                visitor.hear().await.unwrap();
            }
        });
        wait_until("all have left", || node.status().peers == 0);
        let status = fs::read_to_string(format!("{process}/status")).unwrap();
        let heap = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
        let kibibytes: usize = heap.trim_end_matches("kB").trim().parse().unwrap();
        (kibibytes, fs::read_dir(format!("{process}/fd")).unwrap().count())
    };
    let (early, late) = (after_visits(1000), after_visits(3000));
    println!("heap in KiB, and descriptors: {early:?}, then {late:?}");
    assert!(late.0 < early.0 + 3000 && late.1 < early.1 + 20, "{early:?}, then {late:?}");
}

#[test]
#[ignore = "slow"]
fn a_newcomer_finds_its_neighbours_among_members_with_many_long_addresses() {
    let start = |flags: Vec<String>| {
        let mut node = Daemon::prepare(&[]);
        node.launch_as(node.cli(["run", "--listen", &node.listen]).args(flags));
        node
    };
    let (seed, nowhere) = (start(vec![]), unused_address());
    let bootstrap = || vec![format!("--bootstrap={}", seed.address())];
    let relayed = |_| {
        format!(
            "--external={nowhere}/p2p/{}/p2p-circuit/p2p/{}",
            PeerId::random(),
            PeerId::random()
        )
    };
    let member = |_| start((1..MAX_ADDRESSES_PER_PEER).map(relayed).chain(bootstrap()).collect());
    let _members: Vec<_> = (0..18).map(member).collect();
    wait_until("the seed knows every member", || seed.status().peers == 18);

    // It listens nowhere, so it meets nobody but by its own look-ups.
    let mut newcomer = Daemon::prepare(&[]);
    newcomer.configure("listen = []");
    newcomer.launch_as(newcomer.cli(["run"]).args(bootstrap()));
    wait_until("the newcomer has all its neighbours", || {
        newcomer.client().collect(&api::Peers::default()).unwrap().len() == OUTBOUND_LINKS
    });
}
