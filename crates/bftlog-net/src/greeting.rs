//! The 17 bytes each way by which two nodes agree that a stream is their link.
//!
//! Either end may open a stream, and both may at once, so one of them decides: the *arbiter*, whose
//! peer id is the lower. The other end greets first and says whether it has room. The arbiter's
//! answer makes the stream the link or refuses it. The arbiter numbers its links, because answers
//! on different connections can overtake each other.

use std::time::Duration;

use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};
use libp2p::{PeerId, Stream};

use crate::{DialError, limits::DIAL_TIMEOUT_SECS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Welcome = 0,
    /// The sender has no free slot.
    Full = 1,
    /// The arbiter has just made another stream the link.
    Duplicate = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Greeting {
    pub(crate) verdict: Verdict,
    /// Drawn at random when the sender starts, so that a restart shows.
    pub(crate) run: u64,
    /// Grows with each link that the sender makes in this run.
    pub(crate) serial: u64,
}

pub(crate) fn is_arbiter(local: PeerId, remote: PeerId) -> bool {
    local.to_bytes() < remote.to_bytes()
}

impl Greeting {
    fn encode(self) -> Vec<u8> {
        [&[self.verdict as u8][..], &self.run.to_be_bytes(), &self.serial.to_be_bytes()].concat()
    }

    fn decode([verdict, numbers @ ..]: [u8; 17]) -> Option<Self> {
        let verdicts = [Verdict::Welcome, Verdict::Full, Verdict::Duplicate];
        Some(Self {
            verdict: verdicts.into_iter().find(|known| *known as u8 == verdict)?,
            run: u64::from_be_bytes(*numbers.first_chunk()?),
            serial: u64::from_be_bytes(*numbers.last_chunk()?),
        })
    }

    /// Sends without waiting, so that no other decision comes between a verdict and its effect.
    /// A new stream has room for these few bytes unless its peer withholds it.
    pub(crate) fn send(self, stream: &mut Stream) -> Result<(), DialError> {
        match stream.write_all(&self.encode()).now_or_never() {
            // Both multiplexers send what is written without a flush.
            Some(Ok(())) => Ok(()),
            _ => Err(DialError::Closed),
        }
    }

    pub(crate) async fn receive(stream: &mut Stream) -> Result<Self, DialError> {
        let mut bytes = [0; 17];
        tokio::time::timeout(Duration::from_secs(DIAL_TIMEOUT_SECS), stream.read_exact(&mut bytes))
            .await
            .map_err(|_| DialError::TimedOut)?
            .map_err(|_| DialError::Closed)?;
        Self::decode(bytes).ok_or(DialError::NotBftlog)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greeting_is_a_verdict_and_two_big_endian_numbers() {
        let greeting = Greeting { verdict: Verdict::Duplicate, run: 0x0304, serial: 5 };
        let bytes = [2, 0, 0, 0, 0, 0, 0, 3, 4, 0, 0, 0, 0, 0, 0, 0, 5];
        assert_eq!(greeting.encode(), bytes);
        assert_eq!(Greeting::decode(bytes), Some(greeting));
        assert_eq!(Greeting::decode([3; 17]), None);
    }
}
