//! One neighbour's stream: frames in and out, with signatures checked on the way in.
//!
//! Reading stops while the engine has too much of a neighbour's data to handle, which pushes back
//! through the transport. Checking runs on blocking threads, as many at once as there are cores,
//! and neighbours take turns at them.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bftlog_core::{
    Verifier,
    limits::{ANSWER_TIMEOUT, MAX_FRAME_BYTES, UNHANDLED_BYTES, UNHANDLED_FRAMES},
};
use bftlog_net::Link;
use bftlog_store::parallel;
use bftlog_sync::{NeighbourId, Violation, wire::Frame};
use bytes::Bytes;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, FutureExt, io::BufWriter};
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    task::{JoinError, spawn_blocking},
    time::timeout,
};

use crate::{
    engine::{EngineHandle, Input},
    metrics::Metrics,
};

/// A frame this small is decoded sooner than another thread would wake.
const INLINE_BYTES: usize = 1024;
/// What a frame counts as at least, so that the number of unhandled ones is bounded too.
const LEAST_FRAME_BYTES: usize = 4096;
/// A neighbour must read this much within each [`ANSWER_TIMEOUT`].
const WRITE_BYTES: usize = 256 * 1024;

/// The engine's end of a link. Dropping it closes the link, once what was sent has been written.
#[derive(Debug)]
pub(crate) struct LinkHandle {
    /// Bounded by the state machine, which counts what is unsent.
    pub(crate) frames: mpsc::UnboundedSender<Bytes>,
    pub(crate) traffic: Arc<Traffic>,
    _reading: oneshot::Sender<()>,
}

#[derive(Debug, Default)]
pub(crate) struct Traffic {
    pub(crate) bytes_in: AtomicU64,
    pub(crate) bytes_out: AtomicU64,
}

/// What all links share.
#[derive(Clone)]
pub(crate) struct Links {
    engine: EngineHandle,
    verifier: Arc<Verifier>,
    cores: Arc<Semaphore>,
    metrics: Arc<Metrics>,
}

impl Links {
    pub(crate) fn new(
        engine: EngineHandle,
        verifier: Arc<Verifier>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { engine, verifier, cores: Arc::new(Semaphore::new(parallel::cores())), metrics }
    }

    /// Serves each link that the network hands over.
    pub(crate) async fn serve(self, mut links: mpsc::Receiver<Link>) {
        for neighbour in (0..).map(NeighbourId) {
            let Some(link) = links.recv().await else { return };
            let (frames, outgoing) = mpsc::unbounded_channel();
            let (_reading, dropped) = oneshot::channel();
            let traffic = Arc::<Traffic>::default();
            let handle = LinkHandle { frames, traffic: Arc::clone(&traffic), _reading };
            self.engine.send(Input::Connected(neighbour, link.peer, handle));

            let this = self.clone();
            tokio::spawn(async move {
                let (reader, writer) = link.stream.split();
                // Whatever the neighbour says may get the link cut at once. Our hello must have left
                // by then, or a peer of another network would never learn why.
                let (hello_unsent, hello_sent) = oneshot::channel();
                let reading = async {
                    let read = hello_sent.then(|_| this.read(neighbour, reader, &traffic));
                    tokio::select! {
                        result = read => result,
                        _ = dropped => Ok(()),
                    }
                };
                let writing = this.write(neighbour, writer, outgoing, hello_unsent, &traffic);
                // The engine answers the end of either half by dropping the handle, which ends both.
                let ended = |result: io::Result<()>| {
                    tracing::debug!(peer = %link.peer, ?result, "link ended");
                    this.engine.send(Input::Disconnected(neighbour));
                };
                tokio::join!(async { ended(reading.await) }, async { ended(writing.await) });
            });
        }
    }

    /// Frames are read ahead and checked side by side, and reach the engine in their order.
    async fn read(
        &self,
        neighbour: NeighbourId,
        mut reader: impl AsyncRead + Unpin,
        traffic: &Traffic,
    ) -> io::Result<()> {
        let room = Arc::new(Semaphore::new(UNHANDLED_BYTES));
        let (ahead, mut in_order) = mpsc::channel(UNHANDLED_FRAMES);
        let receiving = async move {
            loop {
                let mut length = [0; 4];
                reader.read_exact(&mut length).await?;
                let length = u32::from_be_bytes(length) as usize;
                let weight = length.clamp(LEAST_FRAME_BYTES, MAX_FRAME_BYTES) as u32;
                let permit =
                    Arc::clone(&room).acquire_many_owned(weight).await.map_err(io::Error::other)?;
                if length > MAX_FRAME_BYTES {
                    let cause =
                        format!("it has {length} bytes, and the limit is {MAX_FRAME_BYTES}");
                    let refusal = tokio::spawn(async { Ok(Err(Violation::Malformed(cause))) });
                    _ = ahead.send((refusal, permit)).await;
                    return Ok(());
                }
                let mut frame = vec![0; length];
                reader.read_exact(&mut frame).await?;
                traffic.bytes_in.fetch_add(4 + length as u64, Relaxed);
                self.metrics.count_bytes_in(4 + length as u64);
                _ = ahead.send((tokio::spawn(self.clone().decode(frame.into())), permit)).await;
            }
        };
        let delivering = async move {
            while let Some((decoding, permit)) = in_order.recv().await {
                self.engine.send(Input::Frame(neighbour, decoding.await??, permit));
            }
            Ok(())
        };
        let (received, delivered) = tokio::join!(receiving, delivering);
        received.and(delivered)
    }

    async fn decode(self, bytes: Bytes) -> Result<Result<Frame, Violation>, JoinError> {
        if bytes.len() <= INLINE_BYTES {
            return Ok(Frame::decode(bytes, &self.verifier));
        }
        let _queued = self.metrics.queue_for_checking();
        let core = self.cores.acquire_owned().await;
        spawn_blocking(move || {
            let _core = core;
            Frame::decode(bytes, &self.verifier)
        })
        .await
    }

    async fn write(
        &self,
        neighbour: NeighbourId,
        writer: impl AsyncWrite + Unpin,
        mut frames: mpsc::UnboundedReceiver<Bytes>,
        hello_unsent: oneshot::Sender<()>,
        traffic: &Traffic,
    ) -> io::Result<()> {
        let (mut writer, mut hello_unsent) = (BufWriter::new(writer), Some(hello_unsent));
        while let Some(frame) = frames.recv().await {
            let length = (frame.len() as u32).to_be_bytes();
            for part in [&length[..]].into_iter().chain(frame.chunks(WRITE_BYTES)) {
                timeout(ANSWER_TIMEOUT, writer.write_all(part)).await??;
            }
            if frames.is_empty() {
                timeout(ANSWER_TIMEOUT, writer.flush()).await??;
                drop(hello_unsent.take());
            }
            traffic.bytes_out.fetch_add(4 + frame.len() as u64, Relaxed);
            self.metrics.count_bytes_out(4 + frame.len() as u64);
            self.engine.send(Input::Sent(neighbour, frame.len()));
        }
        timeout(ANSWER_TIMEOUT, writer.close()).await?
    }
}
