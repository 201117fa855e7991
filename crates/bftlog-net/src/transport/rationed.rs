//! One bound on the streams that peers have opened, over all connections.
//!
//! Each stream costs memory before anyone has agreed to it: a half-sent protocol name, or a half-sent
//! request to one of libp2p's protocols. So a connection has a few streams to itself and shares the
//! rest with the others. A stream for which there is no room is reset at once.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerEvent, StreamMuxerExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::limits::{MAX_STREAMS_PER_CONNECTION, OWN_STREAMS};

pub(super) struct Rationed<M: StreamMuxer> {
    muxer: M,
    own: Arc<Semaphore>,
    shared: Arc<Semaphore>,
    /// Admitted, and not yet taken by the swarm.
    backlog: VecDeque<Stream<M::Substream>>,
}

pub(super) struct Stream<S> {
    stream: S,
    _room: Option<OwnedSemaphorePermit>,
}

impl<M: StreamMuxer + Unpin> Rationed<M> {
    pub(super) fn new(muxer: M, shared: Arc<Semaphore>) -> Self {
        Self { muxer, own: Arc::new(Semaphore::new(OWN_STREAMS)), shared, backlog: VecDeque::new() }
    }

    /// Admits or resets the streams that have come. This is also what drives yamux.
    fn accept(&mut self, cx: &mut Context<'_>) -> Result<(), M::Error> {
        for _ in 0..MAX_STREAMS_PER_CONNECTION {
            let Poll::Ready(stream) = self.muxer.poll_inbound_unpin(cx)? else { return Ok(()) };
            let take = |room: &Arc<Semaphore>| Arc::clone(room).try_acquire_owned().ok();
            if let Some(room) = take(&self.own).or_else(|| take(&self.shared)) {
                self.backlog.push_back(Stream { stream, _room: Some(room) });
            }
        }
        // A peer that opens streams without end must not keep the thread.
        cx.waker().wake_by_ref();
        Ok(())
    }
}

impl<M: StreamMuxer<Substream: Unpin> + Unpin> StreamMuxer for Rationed<M> {
    type Substream = Stream<M::Substream>;
    type Error = M::Error;

    fn poll_inbound(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Self::Substream, Self::Error>> {
        if self.backlog.is_empty() {
            self.accept(cx)?;
        }
        self.backlog.pop_front().map_or(Poll::Pending, |stream| Poll::Ready(Ok(stream)))
    }

    fn poll_outbound(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Self::Substream, Self::Error>> {
        self.muxer.poll_outbound_unpin(cx).map_ok(|stream| Stream { stream, _room: None })
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.muxer.poll_close_unpin(cx)
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<StreamMuxerEvent, Self::Error>> {
        self.accept(cx)?;
        Poll::Pending
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Stream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Stream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(cx)
    }
}
