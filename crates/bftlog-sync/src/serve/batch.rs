//! A frame of messages that is being filled.

use bytes::Bytes;

#[derive(Debug)]
pub(super) struct Batch {
    parts: Vec<Bytes>,
    bytes: usize,
    most_bytes: usize,
}

impl Batch {
    /// A frame that starts with `head`, and then holds up to `most_bytes`.
    pub(super) fn new(head: Vec<u8>, most_bytes: usize) -> Self {
        Self { parts: vec![head.into()], bytes: 0, most_bytes }
    }

    /// The first item goes in whatever its size.
    pub(super) fn fits(&self, item: &[u8]) -> bool {
        self.bytes == 0 || self.bytes + item.len() <= self.most_bytes
    }

    pub(super) fn push(&mut self, item: Bytes) {
        self.bytes += item.len();
        self.parts.push(item);
    }

    /// The size of its items.
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// `None` if it holds no item.
    pub(super) fn finish(self) -> Option<Bytes> {
        (self.bytes > 0).then(|| self.parts.concat().into())
    }
}
