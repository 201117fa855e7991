//! A slow line to a node: a proxy on loopback that passes so many bytes a second each way.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use libp2p::{Multiaddr, multiaddr::Protocol};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream, UdpSocket},
    runtime::Runtime,
    sync::mpsc,
    time::sleep,
};

use crate::harness::runtime;

/// A router's queue. Further datagrams are lost.
const QUEUED_DATAGRAMS: usize = 8;

/// The IP address and the port with which an address begins.
pub(super) fn socket_address(address: &str) -> SocketAddr {
    match address.parse::<Multiaddr>().unwrap().iter().collect::<Vec<_>>()[..] {
        [Protocol::Ip4(ip), Protocol::Tcp(port) | Protocol::Udp(port), ..] => (ip, port).into(),
        _ => panic!("{address} is not an address of a test's node"),
    }
}

pub(super) struct Line {
    /// The node's address, by way of this line.
    pub(super) address: String,
    meter: Arc<Meter>,
    _runtime: Runtime,
}

struct Meter {
    bytes_per_second: usize,
    bytes: AtomicUsize,
}

impl Meter {
    async fn pass(&self, bytes: usize) {
        self.bytes.fetch_add(bytes, Relaxed);
        sleep(Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64)).await;
    }
}

impl Line {
    pub(super) fn to(address: &str, kilobits_per_second: usize) -> Self {
        let meter =
            Arc::new(Meter { bytes_per_second: kilobits_per_second * 125, bytes: 0.into() });
        let (runtime, far, near) = (runtime(), socket_address(address), (Ipv4Addr::LOCALHOST, 0));
        let (kind, port) = if address.contains("/udp/") {
            let socket = runtime.block_on(UdpSocket::bind(near)).unwrap();
            let port = socket.local_addr().unwrap().port();
            runtime.spawn(carry_datagrams(socket, far, Arc::clone(&meter)));
            ("udp", port)
        } else {
            let listener = runtime.block_on(TcpListener::bind(near)).unwrap();
            let port = listener.local_addr().unwrap().port();
            runtime.spawn(carry_connections(listener, far, Arc::clone(&meter)));
            ("tcp", port)
        };
        let rest = address.splitn(6, '/').nth(5).unwrap();
        Self { address: format!("/ip4/127.0.0.1/{kind}/{port}/{rest}"), meter, _runtime: runtime }
    }

    /// All that it has carried, both ways.
    pub(super) fn bytes(&self) -> usize {
        self.meter.bytes.load(Relaxed)
    }
}

async fn carry_connections(
    listener: TcpListener,
    far: SocketAddr,
    meter: Arc<Meter>,
) -> io::Result<()> {
    loop {
        let ((mut near, _), meter) = (listener.accept().await?, Arc::clone(&meter));
        let mut far = TcpStream::connect(far).await?;
        tokio::spawn(async move {
            let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
            tokio::select! {
                _ = carry_bytes(from_near, to_far, &meter) => {}
                _ = carry_bytes(from_far, to_near, &meter) => {}
            }
        });
    }
}

async fn carry_bytes(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    meter: &Meter,
) -> io::Result<()> {
    let mut packet = [0; 1400];
    while let bytes @ 1.. = from.read(&mut packet).await? {
        meter.pass(bytes).await;
        to.write_all(&packet[..bytes]).await?;
    }
    Ok(())
}

/// Carries the datagrams of the first client that comes.
async fn carry_datagrams(socket: UdpSocket, far: SocketAddr, meter: Arc<Meter>) -> io::Result<()> {
    let (socket, client) = (Arc::new(socket), OnceLock::new());
    let [outward, homeward] = [(); 2].map(|()| {
        let (queue, mut queued) = mpsc::channel::<(Vec<u8>, SocketAddr)>(QUEUED_DATAGRAMS);
        let (socket, meter) = (Arc::clone(&socket), Arc::clone(&meter));
        tokio::spawn(async move {
            while let Some((datagram, to)) = queued.recv().await {
                meter.pass(datagram.len()).await;
                _ = socket.send_to(&datagram, to).await;
            }
        });
        queue
    });
    let mut datagram = [0; 2048];
    loop {
        let (bytes, from) = socket.recv_from(&mut datagram).await?;
        let client = *client.get_or_init(|| from);
        let (queue, to) = if from == far { (&homeward, client) } else { (&outward, far) };
        _ = queue.try_send((datagram[..bytes].to_vec(), to));
    }
}
