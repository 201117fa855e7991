//! A node with the least of a daemon around it: it echoes on its links, or hands them to the test.

use std::{collections::HashSet, time::Duration};

use bftlog_net::{Config, Identity, Link, Multiaddr, Net, PeerId, parse_address, start};
use futures::{AsyncReadExt, AsyncWriteExt};
use prometheus_client::registry::Registry;
use tokio::{sync::mpsc, time};

const DEADLINE: Duration = Duration::from_secs(60);

pub(crate) const TCP: &str = "127.0.0.1:0";
pub(crate) const QUIC: &str = "/ip4/127.0.0.1/udp/0/quic-v1";

pub(crate) fn address(text: &str) -> Multiaddr {
    parse_address(text).unwrap()
}

pub(crate) fn without_id(mut address: Multiaddr) -> Multiaddr {
    address.pop();
    address
}

pub(crate) fn identity() -> Identity {
    Identity::from_secret(rand::random())
}

/// A new node on TCP, with discovery off.
pub(crate) fn config() -> Config {
    let mut config = Config::new(identity(), "test");
    config.listen = vec![address(TCP)];
    config.discovery = false;
    config
}

/// A port that refuses connections, and that the system gives to nobody else while the guard lives.
pub(crate) fn reserved_port() -> (Multiaddr, tokio::net::TcpSocket) {
    let guard = tokio::net::TcpSocket::new_v4().unwrap();
    guard.set_reuseaddr(true).unwrap();
    guard.bind(TCP.parse().unwrap()).unwrap();
    (address(&guard.local_addr().unwrap().to_string()), guard)
}

pub(crate) struct Node {
    pub(crate) id: PeerId,
    pub(crate) net: Net,
    pub(crate) links: mpsc::Receiver<Link>,
}

impl Node {
    pub(crate) async fn start(config: Config) -> Self {
        // Another test may have been first.
        _ = tracing_subscriber::fmt()
            .with_env_filter(tracing_subscriber::EnvFilter::from_default_env())
            .with_test_writer()
            .try_init();
        let id = config.identity.peer_id();
        let (net, links) = start(config, &mut Registry::default()).await.unwrap();
        Self { id, net, links }
    }

    pub(crate) async fn with(edit: impl FnOnce(&mut Config)) -> Self {
        let mut config = config();
        edit(&mut config);
        Self::start(config).await
    }

    pub(crate) async fn new() -> Self {
        Self::start(config()).await
    }

    /// Echoes on every link from now on, and drops a link when it ends.
    pub(crate) fn echoing(mut self) -> Self {
        let mut links = std::mem::replace(&mut self.links, mpsc::channel(1).1);
        tokio::spawn(async move {
            while let Some(link) = links.recv().await {
                let (reader, mut writer) = link.stream.split();
                tokio::spawn(async move { futures::io::copy(reader, &mut writer).await });
            }
        });
        self
    }

    pub(crate) fn address(&self) -> Multiaddr {
        self.net.view().listen[0].clone()
    }

    pub(crate) fn neighbours(&self) -> HashSet<PeerId> {
        self.net.view().connections.into_keys().collect()
    }

    pub(crate) async fn link(&mut self) -> Link {
        within("a link", self.links.recv()).await.unwrap()
    }
}

pub(crate) async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    time::timeout(DEADLINE, future).await.unwrap_or_else(|_| panic!("timed out on: {what}"))
}

pub(crate) async fn until(what: &str, mut condition: impl FnMut() -> bool) {
    within(what, async {
        while !condition() {
            time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

/// Sends `length` bytes to an echoing peer, and checks what comes back.
pub(crate) async fn assert_echoes(link: &mut Link, length: usize) {
    let pattern: Vec<u8> = (0..251).collect();
    let sent = &pattern.repeat(length / pattern.len() + 1)[..length];
    let mut received = vec![0; length];
    let (mut reader, mut writer) = (&mut link.stream).split();
    let both = futures::future::try_join(writer.write_all(sent), reader.read_exact(&mut received));
    within("an echo", both).await.unwrap();
    assert!(sent == received, "the echo differs");
}

pub(crate) async fn assert_ends(link: &mut Link) {
    let read = within("the end of a link", link.stream.read(&mut [0])).await;
    assert!(matches!(read, Ok(0) | Err(_)), "{read:?}");
}
