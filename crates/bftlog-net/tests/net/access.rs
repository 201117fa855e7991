//! The allow-list and shunning.

use std::time::Duration;

use bftlog_net::{DialError, probe};
use futures::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

#[tokio::test]
async fn the_allow_list_holds_in_both_directions_and_can_change() {
    let (member, outsider) = (Node::new().await.echoing(), Node::new().await.echoing());
    let mut node = Node::with(|config| config.allow = Some(vec![member.id])).await;

    for address in [outsider.address(), without_id(outsider.address())] {
        assert_eq!(node.net.connect(address).await, Err(DialError::NotAllowed(outsider.id)));
    }
    assert_eq!(outsider.net.connect(node.address()).await, Err(DialError::Closed));
    assert_eq!(probe(node.address(), identity(), "test").await, Err(DialError::Closed));
    member.net.connect(node.address()).await.unwrap();
    let mut link = node.link().await;
    assert_eq!(link.peer, member.id);

    node.net.set_allowed(Some(vec![outsider.id]));
    assert_ends(&mut link).await;
    outsider.net.connect(node.address()).await.unwrap();
    assert_eq!(node.link().await.peer, outsider.id);
}

#[tokio::test]
async fn a_shunned_peer_reads_our_last_words_and_then_stays_out() {
    for listen in [TCP, QUIC] {
        let mut node = Node::with(|config| config.listen = vec![address(listen)]).await;
        let mut peer = Node::new().await;
        peer.net.connect(node.address()).await.unwrap();
        let (mut ours, mut theirs) = (node.link().await, peer.link().await);

        ours.stream.write_all(b"why").await.unwrap();
        node.net.shun(peer.id, Duration::MAX);
        assert_ends(&mut ours).await;
        let mut words = [0; 3];
        within("the last words", theirs.stream.read_exact(&mut words)).await.unwrap();
        assert_eq!(&words, b"why");
        assert_ends(&mut theirs).await;
        drop(theirs);

        until("the peer has no link", || peer.neighbours().is_empty()).await;
        assert_eq!(node.net.connect(peer.address()).await, Err(DialError::Banned(peer.id)));
        assert_eq!(peer.net.connect(node.address()).await, Err(DialError::Closed));
    }
}

#[tokio::test]
async fn a_bootstrap_peer_is_dialled_again_when_its_shun_ends() {
    let peer = Node::new().await.echoing();
    let mut node = Node::with(|config| config.bootstrap = vec![without_id(peer.address())]).await;
    drop(node.link().await);
    node.net.shun(peer.id, Duration::from_millis(400));
    assert_echoes(&mut node.link().await, 100).await;
}
