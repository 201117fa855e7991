//! Signs histories that no honest node would, such as forks.

use bftlog_client::{Author, Digest, MessageRecord, Reference};
use bftlog_core::{Authentic, Header, Network, SecretKey, json::BundleHeader};

use super::Daemon;

/// An author at one place in its log, on the default network. A clone writes another branch.
#[derive(Clone)]
pub(crate) struct Forger {
    pub(crate) key: SecretKey,
    pub(crate) last: Option<Reference>,
}

impl Forger {
    /// The same seed gives the same author.
    pub(crate) fn new(seed: u8) -> Self {
        Self { key: SecretKey::from_bytes([seed; 32]), last: None }
    }

    /// A node's own author, about to write a first message.
    pub(crate) fn with_key_of(node: &Daemon) -> Self {
        let exported = node.cli(["key", "export"]).ok();
        let seed: Digest = exported.split(' ').nth(1).unwrap().parse().unwrap();
        Self { key: SecretKey::from_bytes(*seed.as_bytes()), last: None }
    }

    pub(crate) fn author(&self) -> Author {
        self.key.author()
    }

    /// The same author, about to write another successor of this message.
    pub(crate) fn after(&self, message: &Authentic) -> Self {
        Self { last: Some(message.reference()), ..self.clone() }
    }

    pub(crate) fn write(&mut self, payload: impl AsRef<[u8]>) -> Authentic {
        self.write_on(&[], payload)
    }

    /// Signs the next message, with dependencies.
    pub(crate) fn write_on(&mut self, deps: &[&Authentic], payload: impl AsRef<[u8]>) -> Authentic {
        let deps = deps.iter().map(|dep| dep.reference()).collect();
        let message =
            self.key.sign(&Network::default(), self.last, deps, payload.as_ref()).unwrap();
        self.last = Some(message.reference());
        message
    }

    /// Signs `count` messages, whose payloads are the label and their seq.
    pub(crate) fn write_many(&mut self, label: &str, count: u64) -> Vec<Authentic> {
        let first = self.last.map_or(1, |last| last.seq + 1);
        (first..first + count).map(|seq| self.write(format!("{label} {seq}"))).collect()
    }

    /// A signed but invalid message: one that is not the first, and has no prev.
    pub(crate) fn evidence(&self) -> Authentic {
        let header = Header::new(self.author(), 1000, None, vec![], b"invalid").unwrap();
        self.key.sign_header(&Network::default(), header, b"invalid").unwrap()
    }
}

/// A message as a node reports it.
pub(crate) fn record(message: &Authentic) -> MessageRecord {
    MessageRecord::new(message, message.id())
}

/// `AUTHOR:SEQ:ID`.
pub(crate) fn name(message: &Authentic) -> String {
    message.reference().to_string()
}

/// A bundle of the default network, with the messages in the given order.
pub(crate) fn bundle<'a>(messages: impl IntoIterator<Item = &'a Authentic>) -> String {
    let first = serde_json::to_string(&BundleHeader::new("default")).unwrap();
    let lines = messages.into_iter().map(|it| serde_json::to_string(&record(it)).unwrap());
    [first].into_iter().chain(lines).map(|line| line + "\n").collect()
}
