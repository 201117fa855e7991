//! What the specifications of libp2p allow a peer to do, and js-libp2p does.

use std::time::Duration;

use bftlog_client::api;
use bftlog_core::limits::MAX_CLAIMS_PER_FRAME;
use bftlog_sync::wire::Control;
use futures::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::foreign::{framed, join, select, streams};
use crate::harness::*;

#[test]
fn a_yamux_frame_may_be_as_long_as_the_window() {
    let (node, runtime) = (Daemon::start(), runtime());
    let claims = vec![claim(&Forger::new(1).write("claimed")); MAX_CLAIMS_PER_FRAME];
    let harmless = framed(&Control::Announce(claims).encode()).repeat(32);
    let _link = runtime.block_on(async {
        // A long round trip makes the node widen its window.
        let [mut link] = streams(&node.address(), Duration::from_millis(700)).await;
        join(&mut link).await;
        let mut longest = 0;
        for _ in 0..20 {
            let mut rest = &harmless[..];
            while !rest.is_empty() {
                let written = timeout(DEADLINE, link.write(rest)).await.unwrap().unwrap();
                (longest, rest) = (longest.max(written), &rest[written..]);
            }
            if longest > 1 << 20 {
                break;
            }
        }
        assert!(longest > 1 << 20, "the longest frame had only {longest} bytes");
        link.write_all(&framed(&[99])).await.unwrap();
        link
    });
    // To get that far, the node has read every byte before it, in order.
    let reason = wait_for("the last frame is refused", || {
        node.cli(["peers", "--banned"]).list::<api::Peer>().pop()?.banned
    });
    assert_mentions(&reason, &["its kind is 99"]);
}

#[test]
fn a_peer_that_serves_no_ping_has_its_own_answered() {
    let node = Daemon::start();
    runtime().block_on(async {
        let [mut link, pings @ ..] = streams::<4>(&node.address(), Duration::ZERO).await;
        join(&mut link).await;
        for mut ping in pings {
            // The node's first ping is refused at once.
            sleep(Duration::from_millis(100)).await;
            select(&mut ping, "/ipfs/ping/1.0.0").await.unwrap();
            let (sent, mut echo) = (rand::random::<[u8; 32]>(), [0; 32]);
            ping.write_all(&sent).await.unwrap();
            timeout(DEADLINE, ping.read_exact(&mut echo)).await.unwrap().unwrap();
            assert_eq!(echo, sent);
        }
    });
}

#[test]
fn a_peer_of_another_network_hears_our_hello_even_if_its_own_came_first() {
    let node = Daemon::start();
    let hello = Control::Hello { oldest: 1, newest: 1, network: "staging".into() };
    runtime().block_on(async {
        for _ in 0..20 {
            let [mut link] = streams(&node.address(), Duration::ZERO).await;
            select(&mut link, "/bftlog/gossip/1").await.unwrap();
            link.write_all(&[&[0; 17][..], &framed(&hello.encode())].concat()).await.unwrap();
            let mut heard = Vec::new();
            timeout(DEADLINE, link.read_to_end(&mut heard)).await.unwrap().unwrap();
            assert!(heard.ends_with(b"default"), "{heard:?}");
        }
    });
}
