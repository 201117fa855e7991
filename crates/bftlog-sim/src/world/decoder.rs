//! Decodes frames, and checks each signature only once for all the nodes of a world.

use bftlog_core::{Authentic, Message, Network, Verifier};
use bftlog_sync::{
    Violation,
    wire::{ANCESTORS, Ancestor, Frame, MESSAGES, SIDE},
};
use bytes::Bytes;
use foldhash::HashMap;

#[derive(Debug)]
pub(super) struct Decoder {
    verifier: Verifier,
    /// By their signatures.
    authentic: HashMap<[u8; 64], Authentic>,
}

impl Default for Decoder {
    fn default() -> Self {
        Self { verifier: Verifier::new(Network::default()), authentic: HashMap::default() }
    }
}

impl Decoder {
    pub(super) fn remember(&mut self, message: &Authentic) {
        self.authentic.entry(*message.signature().as_bytes()).or_insert_with(|| message.clone());
    }

    pub(super) fn decode(&mut self, bytes: Bytes) -> Result<Frame, Violation> {
        if let Some(frame) = self.recognise(&bytes) {
            return Ok(frame);
        }
        let frame = Frame::decode(bytes, &self.verifier)?;
        if let Frame::Messages(messages) = &frame {
            messages.iter().for_each(|message| self.remember(message));
        }
        Ok(frame)
    }

    /// A frame that holds nothing but messages which are known to be authentic.
    fn recognise(&self, frame: &Bytes) -> Option<Frame> {
        let messages = |head: usize| {
            let (mut rest, mut messages) = (frame.slice(head..), Vec::new());
            while messages.is_empty() || !rest.is_empty() {
                let message = Message::split_from(&mut rest).ok()?;
                let known = self.authentic.get(message.signature().as_bytes());
                messages.push(known.filter(|it| it.as_bytes() == message.as_bytes())?.clone());
            }
            Some(messages)
        };
        Some(match frame[..] {
            [MESSAGES, ..] => Frame::Messages(messages(1)?),
            [SIDE, MESSAGES, ..] => Frame::Side(Frame::Messages(messages(2)?).into()),
            [ANCESTORS, ..] => {
                Frame::Ancestors(messages(1)?.into_iter().map(Ancestor::Whole).collect())
            }
            _ => return None,
        })
    }
}
