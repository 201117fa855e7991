//! Yamux, the multiplexer of TCP and relayed connections, kept within our limits.
//!
//! The `yamux` crate lets a peer fill 256 KiB on every stream, in frames whose bookkeeping it does not
//! count, and has no limit across connections. So we stand on both sides of it: a [`Socket`] beneath
//! sees what goes in, a [`Stream`] above sees what comes out, and their [`Ledger`] knows what it holds.

mod ledger;
mod socket;

use std::{
    convert::Infallible,
    io, iter,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures::{AsyncRead, AsyncWrite, future};
use libp2p::core::{
    muxing::{StreamMuxer, StreamMuxerEvent},
    upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo},
};
use parking_lot::Mutex;
use tokio::time::{Sleep, sleep};
use yamux::{ConnectionError, Mode};

use self::{
    ledger::{HEADER_BYTES, Ledger},
    socket::Socket,
};
use super::pool::Pool;
use crate::limits::{
    CLOSE_TIMEOUT_MILLIS, LARGE_RECORD_BYTES, MAX_STREAMS_PER_CONNECTION, YAMUX_WINDOW_BYTES,
};

/// The upgrade, with the pool that holds the unread data of all its connections.
#[derive(Clone)]
pub(super) struct Yamux(pub(super) Pool);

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
        future::ok(Muxer::new(socket, Mode::Server, &self.0))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> OutboundConnectionUpgrade<S> for Yamux {
    type Output = Muxer<S>;
    type Error = Infallible;
    type Future = future::Ready<Result<Muxer<S>, Infallible>>;

    fn upgrade_outbound(self, socket: S, _: Self::Info) -> Self::Future {
        future::ok(Muxer::new(socket, Mode::Client, &self.0))
    }
}

/// It makes progress only while it is asked for inbound streams, as `Rationed` does all the time.
pub(super) struct Muxer<S> {
    connection: yamux::Connection<Socket<S>>,
    ledger: Arc<Mutex<Ledger>>,
    close_deadline: Option<Pin<Box<Sleep>>>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Muxer<S> {
    fn new(socket: S, mode: Mode, pool: &Pool) -> Self {
        let mut config = yamux::Config::default();
        config
            .set_max_num_streams(MAX_STREAMS_PER_CONNECTION)
            .set_max_connection_receive_window(Some(YAMUX_WINDOW_BYTES))
            .set_split_send_size(LARGE_RECORD_BYTES - HEADER_BYTES);
        let ledger = Arc::new(Mutex::new(Ledger::new(pool.loan())));
        let socket = Socket::new(socket, Arc::clone(&ledger));
        let connection = yamux::Connection::new(socket, config, mode);
        Self { connection, ledger, close_deadline: None }
    }

    fn adopt(&self, stream: yamux::Stream) -> Stream {
        let id = stream.id().val();
        self.ledger.lock().open(id);
        Stream { stream, account: Account { id, ledger: Arc::clone(&self.ledger) } }
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> StreamMuxer for Muxer<S> {
    type Substream = Stream;
    type Error = ConnectionError;

    fn poll_inbound(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Stream, Self::Error>> {
        let dropped = self.ledger.lock().count_dropped(cx);
        let Poll::Ready(next) = self.connection.poll_next_inbound(cx) else {
            self.ledger.lock().forget_dropped(dropped);
            return Poll::Pending;
        };
        Poll::Ready(next.ok_or(ConnectionError::Closed)?.map(|stream| self.adopt(stream)))
    }

    fn poll_outbound(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Stream, Self::Error>> {
        self.connection.poll_new_outbound(cx).map_ok(|stream| self.adopt(stream))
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
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Result<StreamMuxerEvent, Self::Error>> {
        Poll::Pending
    }
}

pub(super) struct Stream {
    stream: yamux::Stream,
    /// After the stream, so that yamux hears of a drop before the ledger does.
    account: Account,
}

struct Account {
    id: u32,
    ledger: Arc<Mutex<Ledger>>,
}

impl Drop for Account {
    fn drop(&mut self) {
        self.ledger.lock().note_dropped(self.id);
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let read = ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        self.account.ledger.lock().note_read(self.account.id, read);
        Poll::Ready(Ok(read))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, account } = &mut *self;
        // Locked throughout, so that the frame cannot leave before it is counted.
        let mut ledger = account.ledger.lock();
        let length = ready!(ledger.poll_writable(cx, bytes.len()));
        let written = ready!(Pin::new(stream).poll_write(cx, &bytes[..length]))?;
        ledger.note_queued(written);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(cx)
    }
}
