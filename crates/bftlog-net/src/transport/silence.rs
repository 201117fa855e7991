//! Ends a TCP or relayed connection on which nothing arrives any more.
//!
//! A ping cannot tell: on a slow link it waits for minutes behind data that is moving. So this counts
//! bytes, and does so beneath the encryption, which hands on only whole records.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, Sleep, sleep};

use crate::limits::SILENCE_SECS;

/// A timer that is this late shows that our own process stood still.
const LATE: Duration = Duration::from_secs(1);

/// A limit on how long one wait may last.
pub(super) struct Patience {
    limit: Duration,
    timer: Pin<Box<Sleep>>,
    is_waiting: bool,
}

impl Patience {
    pub(super) fn new(seconds: u64) -> Self {
        let limit = Duration::from_secs(seconds);
        Self { limit, timer: Box::pin(sleep(limit)), is_waiting: false }
    }

    /// Begins a wait or goes on with it, and is ready once it has lasted too long. If we were
    /// suspended meanwhile it begins anew, because what we waited for may be just behind.
    pub(super) fn poll_exhausted(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let now = Instant::now();
        if !self.is_waiting || now > self.timer.deadline() + LATE {
            self.timer.as_mut().reset(now + self.limit);
            self.is_waiting = true;
        }
        self.timer.as_mut().poll(cx)
    }

    pub(super) fn end_wait(&mut self) {
        self.is_waiting = false;
    }
}

/// A socket whose reads fail after [`SILENCE_SECS`]. Time in which we do not read does not count.
pub(super) struct Watched<S> {
    socket: S,
    patience: Patience,
}

impl<S> Watched<S> {
    pub(super) fn new(socket: S) -> Self {
        Self { socket, patience: Patience::new(SILENCE_SECS) }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(read) = Pin::new(&mut self.socket).poll_read(cx, buffer) {
            self.patience.end_wait();
            return Poll::Ready(read);
        }
        ready!(self.patience.poll_exhausted(cx));
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the peer has gone silent")))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_close(cx)
    }
}
