//! A peer that is put together from Noise and yamux, and has none of our own transport's manners.

use std::{future::poll_fn, io, time::Duration};

use bftlog_sync::wire::Control;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{core::upgrade::OutboundConnectionUpgrade, identity::Keypair, noise};
use tokio::net::TcpStream;
use tokio_util::compat::{Compat, TokioAsyncReadCompatExt};

use super::line::socket_address;

/// A line of multistream-select.
fn line(text: &str) -> Vec<u8> {
    [&[text.len() as u8 + 1], text.as_bytes(), b"\n"].concat()
}

/// Agrees on a protocol for a socket or a stream.
pub(super) async fn select(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    protocol: &str,
) -> io::Result<()> {
    let proposal = [line("/multistream/1.0.0"), line(protocol)].concat();
    stream.write_all(&proposal).await?;
    stream.flush().await?;
    let mut answer = vec![0; proposal.len()];
    stream.read_exact(&mut answer).await?;
    if answer == proposal { Ok(()) } else { Err(io::ErrorKind::Unsupported.into()) }
}

/// An encrypted connection under a new identity, on which yamux frames come next.
pub(super) async fn secure(address: &str) -> io::Result<noise::Output<Compat<TcpStream>>> {
    let socket = TcpStream::connect(socket_address(address)).await?;
    socket.set_nodelay(true)?;
    let mut socket = socket.compat();
    select(&mut socket, "/noise").await?;
    let noise = noise::Config::new(&Keypair::generate_ed25519()).unwrap();
    let (_, mut socket) =
        noise.upgrade_outbound(socket, "/noise").await.map_err(io::Error::other)?;
    select(&mut socket, "/yamux/1.0.0").await?;
    Ok(socket)
}

/// Streams on a new connection, whose frames are as long as the window allows. It serves no protocol,
/// and never times out. It answers nothing for `lag`, which the node takes for the round trip.
pub(super) async fn streams<const N: usize>(address: &str, lag: Duration) -> [yamux::Stream; N] {
    let mut config = yamux::Config::default();
    config.set_split_send_size(usize::MAX);
    let socket = secure(address).await.unwrap();
    let mut connection = yamux::Connection::new(socket, config, yamux::Mode::Client);
    let mut streams = Vec::new();
    for _ in 0..N {
        streams.push(poll_fn(|cx| connection.poll_new_outbound(cx)).await.unwrap());
    }
    tokio::spawn(async move {
        tokio::time::sleep(lag).await;
        while let Some(Ok(mut stream)) = poll_fn(|cx| connection.poll_next_inbound(cx)).await {
            tokio::spawn(async move {
                stream.write_all(&[line("/multistream/1.0.0"), line("na")].concat()).await?;
                futures::io::copy(stream, &mut futures::io::sink()).await
            });
        }
    });
    streams.try_into().unwrap()
}

/// Makes a stream the link, and says hello in version 1.
pub(super) async fn join(stream: &mut yamux::Stream) {
    select(stream, "/bftlog/gossip/1").await.unwrap();
    stream.write_all(&[0; 17]).await.unwrap();
    stream.read_exact(&mut [0; 17]).await.unwrap();
    let hello = Control::Hello { oldest: 1, newest: 1, network: "default".into() };
    stream.write_all(&framed(&hello.encode())).await.unwrap();
}

/// A frame of the gossip protocol, with its length before it.
pub(super) fn framed(frame: &[u8]) -> Vec<u8> {
    [&(frame.len() as u32).to_be_bytes(), frame].concat()
}
