//! Yamux with our limits.
//!
//! libp2p's adapter for the same crate hides its settings, which leaves a receive window of 1 GiB a
//! connection and frames a quarter of the size that Noise can carry.

use std::{
    collections::VecDeque,
    convert::Infallible,
    iter,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures::{AsyncRead, AsyncWrite, future};
use libp2p::core::{
    muxing::{StreamMuxer, StreamMuxerEvent},
    upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo},
};
use tokio::time::{Sleep, sleep};
use yamux::{ConnectionError, Mode, Stream};

use crate::limits::{
    CLOSE_TIMEOUT_MILLIS, MAX_NEGOTIATING_STREAMS, MAX_STREAMS_PER_CONNECTION, YAMUX_FRAME_BYTES,
    YAMUX_WINDOW_BYTES,
};

#[derive(Clone, Copy)]
pub(crate) struct Yamux;

impl UpgradeInfo for Yamux {
    type Info = &'static str;
    type InfoIter = iter::Once<Self::Info>;

    fn protocol_info(&self) -> Self::InfoIter {
        iter::once("/yamux/1.0.0")
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> InboundConnectionUpgrade<S> for Yamux {
    type Output = Muxer<S>;
    type Error = Infallible;
    type Future = future::Ready<Result<Muxer<S>, Infallible>>;

    fn upgrade_inbound(self, socket: S, _: Self::Info) -> Self::Future {
        future::ok(Muxer::new(socket, Mode::Server))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> OutboundConnectionUpgrade<S> for Yamux {
    type Output = Muxer<S>;
    type Error = Infallible;
    type Future = future::Ready<Result<Muxer<S>, Infallible>>;

    fn upgrade_outbound(self, socket: S, _: Self::Info) -> Self::Future {
        future::ok(Muxer::new(socket, Mode::Client))
    }
}

pub(crate) struct Muxer<S> {
    connection: yamux::Connection<S>,
    /// Yamux makes progress only while it is asked for inbound streams, wanted or not.
    backlog: VecDeque<Stream>,
    close_deadline: Option<Pin<Box<Sleep>>>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Muxer<S> {
    fn new(socket: S, mode: Mode) -> Self {
        let mut config = yamux::Config::default();
        config
            .set_max_num_streams(MAX_STREAMS_PER_CONNECTION)
            .set_max_connection_receive_window(Some(YAMUX_WINDOW_BYTES))
            .set_split_send_size(YAMUX_FRAME_BYTES);
        let connection = yamux::Connection::new(socket, config, mode);
        Self { connection, backlog: VecDeque::new(), close_deadline: None }
    }

    fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<Result<Stream, ConnectionError>> {
        self.connection.poll_next_inbound(cx).map(|next| next.ok_or(ConnectionError::Closed)?)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> StreamMuxer for Muxer<S> {
    type Substream = Stream;
    type Error = ConnectionError;

    fn poll_inbound(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Stream, Self::Error>> {
        match self.backlog.pop_front() {
            Some(stream) => Poll::Ready(Ok(stream)),
            None => self.poll_accept(cx),
        }
    }

    fn poll_outbound(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Stream, Self::Error>> {
        self.connection.poll_new_outbound(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let timeout = Duration::from_millis(CLOSE_TIMEOUT_MILLIS);
        let deadline = self.close_deadline.get_or_insert_with(|| Box::pin(sleep(timeout)));
        if deadline.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Ok(()));
        }
        self.connection.poll_close(cx)
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<StreamMuxerEvent, Self::Error>> {
        let stream = ready!(self.poll_accept(cx))?;
        if self.backlog.len() < MAX_NEGOTIATING_STREAMS {
            self.backlog.push_back(stream);
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}
