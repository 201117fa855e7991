//! A peer that speaks the transport properly, and then says whatever a test tells it to.

use std::io;

use bftlog_core::{Authentic, LogState, Network, Verifier};
use bftlog_net::{Config, Identity, Net, Stream, parse_address};
use bftlog_sync::wire::{self, Control, Fetch, Frame};
use futures::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Runtime;

pub(crate) struct Impostor {
    pub(crate) peer_id: String,
    pub(crate) stream: Stream,
    _net: Net,
}

impl Impostor {
    /// Dials a node under a new identity, and says nothing yet.
    pub(crate) async fn dial(address: &str) -> io::Result<Self> {
        let identity = Identity::from_secret(rand::random());
        let (peer_id, mut config) =
            (identity.peer_id().to_string(), Config::new(identity, "default"));
        config.discovery = false;
        let (net, mut links) = bftlog_net::start(config, &mut Default::default()).await.unwrap();
        net.connect(parse_address(address).unwrap()).await.map_err(io::Error::other)?;
        let link = links.recv().await.ok_or(io::ErrorKind::NotConnected)?;
        Ok(Self { peer_id, stream: link.stream, _net: net })
    }

    /// Dials, and says hello as a correct node would.
    pub(crate) async fn join(address: &str) -> io::Result<Self> {
        let mut impostor = Self::dial(address).await?;
        let (oldest, newest) = (wire::VERSION, wire::VERSION);
        impostor.say(Control::Hello { oldest, newest, network: "default".into() }).await?;
        Ok(impostor)
    }

    pub(crate) async fn say(&mut self, control: Control) -> io::Result<()> {
        self.send(&control.encode()).await
    }

    pub(crate) async fn send(&mut self, frame: &[u8]) -> io::Result<()> {
        self.stream.write_all(&[&(frame.len() as u32).to_be_bytes(), frame].concat()).await?;
        self.stream.flush().await
    }

    pub(crate) async fn hear(&mut self) -> io::Result<Frame> {
        Ok(Frame::decode(self.hear_bytes().await?.into(), &Verifier::new(Network::default()))
            .unwrap())
    }

    pub(crate) async fn hear_bytes(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 4];
        self.stream.read_exact(&mut length).await?;
        let mut frame = vec![0; u32::from_be_bytes(length) as usize];
        self.stream.read_exact(&mut frame).await?;
        Ok(frame)
    }

    /// Claims a log, and passes over all else until the node asks for messages.
    pub(crate) async fn offer(&mut self, claim: LogState) -> io::Result<Fetch> {
        self.say(Control::Announce(vec![claim])).await?;
        loop {
            if let Frame::Control(Control::Fetch(fetch)) = self.hear().await? {
                return Ok(fetch);
            }
        }
    }
}

/// What an impostor runs on.
pub(crate) fn runtime() -> Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

/// The claim of a growing log that ends with this message.
pub(crate) fn claim(last: &Authentic) -> LogState {
    let (author, seq) = (last.header().author, last.header().seq);
    LogState { author, seq, last: Some(last.id()), forks: None, invalid: None }
}

/// The frame that carries these messages.
pub(crate) fn messages_frame(messages: &[Authentic]) -> Vec<u8> {
    let bytes = messages.iter().flat_map(|message| message.as_bytes().iter().copied());
    [wire::MESSAGES].into_iter().chain(bytes).collect()
}
