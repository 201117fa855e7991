//! How close a sync of large payloads comes to what the transport and the disk can do alone.

use std::{fs::File, io::Write};

use bftlog_net::{Config, Identity, parse_address};
use futures::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Runtime;

use crate::{
    cold::cold_sync,
    harness::{Daemon, Impostor, Invocation},
    history::{Histories, Order, Shape},
    measure::{heading, median, runs, seconds},
};

/// With this variable set, the benchmark's program only sends bytes to that address.
pub(crate) const SEND_TO: &str = "BFTLOG_BENCH_SEND_TO";

const SHAPE: Shape = Shape { payload_bytes: 64 << 10, ..Shape::new(16, 1024, Order::InTurn) };
const BYTES: usize = SHAPE.authors * SHAPE.length * SHAPE.payload_bytes;
/// About what a node writes or commits at a time.
const CHUNK_BYTES: usize = 2 << 20;

pub(crate) fn payloads(histories: &Histories) {
    let sync = || SHAPE.count() as f64 / cold_sync(histories, SHAPE, Daemon::address).per_second;
    let times: Vec<_> = (0..runs()).map(|_| [sync(), bare_stream(), bare_disk()]).collect();
    let [sync, stream, disk] =
        [0, 1, 2].map(|it| BYTES as f64 / 1e6 / median(times.iter().map(|run| run[it])));
    heading(&["Payloads of 64 KiB", "A bare libp2p stream", "The disk", "Over the slower"]);
    println!(
        "| {sync:.0} MB/s | {stream:.0} MB/s | {disk:.0} MB/s | {:.2}× |",
        sync / stream.min(disk)
    );
}

/// The seconds that it takes to receive the bytes from another process.
fn bare_stream() -> f64 {
    let runtime = Runtime::new().unwrap();
    let mut config = Config::new(Identity::from_secret(rand::random()), "default");
    (config.listen, config.discovery) = (vec![parse_address("127.0.0.1:0").unwrap()], false);
    let (net, mut links) =
        runtime.block_on(bftlog_net::start(config, &mut Default::default())).unwrap();
    let sender = Invocation::of(std::env::current_exe().unwrap()).arg("--bench");
    let _sender = sender.env(SEND_TO, net.view().listen[0].to_string()).spawn();
    let mut stream = runtime.block_on(links.recv()).unwrap().stream;
    let receive = async move {
        let mut chunk = vec![0; CHUNK_BYTES];
        for _ in 0..BYTES / CHUNK_BYTES {
            stream.read_exact(&mut chunk).await.unwrap();
        }
    };
    seconds(|| runtime.block_on(runtime.spawn(receive)).unwrap())
}

/// The other end of [`bare_stream`].
pub(crate) fn send(address: &str) {
    let runtime = Runtime::new().unwrap();
    let mut peer = runtime.block_on(Impostor::dial(address)).unwrap();
    let send = async move {
        let chunk = vec![1; CHUNK_BYTES];
        for _ in 0..BYTES / CHUNK_BYTES {
            peer.stream.write_all(&chunk).await.unwrap();
        }
        peer.stream.flush().await.unwrap();
        // Until the receiver has had it all, and hangs up.
        _ = peer.stream.read(&mut [0]).await;
    };
    runtime.block_on(runtime.spawn(send)).unwrap();
}

/// The seconds that it takes to append the bytes to a file, with an `fdatasync` after each chunk.
fn bare_disk() -> f64 {
    let directory = tempfile::tempdir().unwrap();
    let (mut file, chunk) =
        (File::create(directory.path().join("bytes")).unwrap(), vec![1; CHUNK_BYTES]);
    let append = |_| file.write_all(&chunk).and_then(|()| file.sync_data()).unwrap();
    seconds(|| (0..BYTES / CHUNK_BYTES).for_each(append))
}
