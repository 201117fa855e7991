//! Finding neighbours, and not finding them.

use std::collections::HashSet;

use bftlog_net::limits::{MAX_INBOUND_LINKS, OUTBOUND_LINKS};
use bftlog_net::{Config, PeerId};
use futures::future::join_all;

use crate::support::*;

async fn member(bootstrap: &Node, edit: impl FnOnce(&mut Config)) -> Node {
    let node = Node::with(|config| {
        config.discovery = true;
        config.bootstrap = vec![bootstrap.address()];
        edit(config);
    });
    node.await.echoing()
}

fn dialled(node: &Node) -> usize {
    node.net.view().connections.values().filter(|connection| connection.outbound).count()
}

/// Whether each node has dialled its share, or has nobody left to dial, and all are one graph.
fn is_knit(nodes: &[Node]) -> bool {
    let all: HashSet<PeerId> = nodes.iter().map(|node| node.id).collect();
    let mut reached = HashSet::from([nodes[0].id]);
    for node in nodes.iter().cycle().take(nodes.len() * nodes.len()) {
        if reached.contains(&node.id) {
            reached.extend(node.neighbours());
        }
    }
    let is_content = |node: &Node| {
        dialled(node) == OUTBOUND_LINKS
            || (dialled(node) < OUTBOUND_LINKS && node.neighbours().len() == nodes.len() - 1)
    };
    reached == all && nodes.iter().all(is_content)
}

#[tokio::test(flavor = "multi_thread")]
async fn twenty_nodes_knit_from_one_address_outlive_it_and_rejoin_from_their_books() {
    let home = tempfile::tempdir().unwrap();
    let (book, key) = (home.path().join("peers.json"), identity());
    let (port, _guard) = reserved_port();
    let first = Node::with(|config| (config.discovery, config.listen) = (true, vec![port])).await;
    let mut nodes = join_all((0..18).map(|_| member(&first, |_| ()))).await;
    let with_book = |config: &mut Config| {
        config.identity = key.clone();
        config.discovery = true;
        config.address_book = Some(book.clone());
    };
    nodes.push(member(&first, with_book).await);
    nodes.push(first.echoing());
    until("twenty nodes are knit", || is_knit(&nodes)).await;

    nodes.pop().unwrap().net.shutdown().await;
    until("the others are knit", || is_knit(&nodes)).await;

    let saved = || std::fs::read_to_string(&book).unwrap_or_default();
    until("the book is saved without a shutdown", || saved().contains(&nodes[0].id.to_string()))
        .await;
    nodes.pop().unwrap().net.shutdown().await;
    let restarted = Node::with(with_book).await.echoing();
    assert!(restarted.net.knows_peers());
    nodes.push(restarted);
    until("the restarted node is knit in", || is_knit(&nodes)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_bootstrap_node_still_introduces_a_newcomer() {
    let hub = Node::with(|config| config.discovery = true).await.echoing();
    let known = member(&hub, |_| ()).await;
    until("the first member is in", || hub.neighbours().len() == 1).await;
    // These listen nowhere, so the hub cannot dial them, and each takes an inbound slot.
    let crowd = (0..MAX_INBOUND_LINKS)
        .map(|_| member(&hub, |config| (config.discovery, config.listen) = (false, Vec::new())));
    let _crowd = join_all(crowd).await;
    until("the hub is full", || hub.neighbours().len() - dialled(&hub) == MAX_INBOUND_LINKS).await;

    let newcomer = member(&hub, |config| config.listen.clear()).await;
    until("the newcomer finds a member", || newcomer.neighbours().contains(&known.id)).await;
    assert!(!newcomer.neighbours().contains(&hub.id));
}

#[tokio::test]
async fn nodes_with_discovery_off_or_of_another_network_keep_to_their_bootstrap_peer() {
    let hub = Node::with(|config| config.discovery = true).await.echoing();
    let fixed = member(&hub, |config| config.discovery = false).await;
    let foreign = member(&hub, |config| config.network = "другая/сеть\n".into()).await;
    until("both have joined", || hub.neighbours().len() == 2).await;

    // By the time that later nodes have found each other, these two could have as well.
    let later = join_all((0..3).map(|_| member(&hub, |_| ()))).await;
    until("the others are knit", || later.iter().all(|node| node.neighbours().len() == 3)).await;
    assert_eq!(fixed.neighbours(), [hub.id].into());
    assert_eq!(foreign.neighbours(), [hub.id].into());
}
