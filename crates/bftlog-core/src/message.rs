//! Messages and their bytes: header, signature, payload.

use std::fmt;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Author, Digest, MessageId, Network, Signature, codec,
    limits::{MAX_DEPS, MAX_PAYLOAD_BYTES},
};

const VERSION: u8 = 1;
/// The first byte of a stub that has a consent after its signature. A whole message starts with 1.
const STUB_WITH_CONSENT: u8 = 0x81;
/// The first byte of a stub that ends with its signature.
const BARE_STUB: u8 = 0x82;
const DEP_COUNT_OFFSET: usize = 73;
const BARE_HEADER_BYTES: usize = 117;
const REFERENCE_BYTES: usize = 72;
const SIGNATURE_BYTES: usize = 64;

/// Why a message is refused without any blame on the author that it names.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// The bytes end before the message does.
    #[error("the message is cut short")]
    Truncated,
    /// A message format that this release does not know.
    #[error("the message has version {0}, and only version 1 is known")]
    Version(u8),
    /// Over [`MAX_DEPS`].
    #[error("the message has {0} dependencies, and the limit is {MAX_DEPS}")]
    TooManyDeps(u64),
    /// Over [`MAX_PAYLOAD_BYTES`].
    #[error("the payload has {0} bytes, and the limit is {MAX_PAYLOAD_BYTES}")]
    PayloadTooLarge(u64),
    /// The payload has another length or hash than the header gives.
    #[error("the payload is not the one that was signed")]
    PayloadMismatch,
    /// The author is not a canonical point of prime order.
    #[error("the author is not a usable Ed25519 key")]
    BadKey,
    /// The signature is not the author's, for this header on this network.
    #[error("the signature does not match: the message was altered, or is of another network")]
    BadSignature,
    /// The id that came with the message is not its id.
    #[error("the id is not that of the message")]
    WrongId,
    /// The message has come without its payload, where only a whole one will do.
    #[error("the message's payload has been erased")]
    Erased,
    /// What has come in the payload's place is not the author's consent to erase it.
    #[error("the consent to erase the payload is not the author's, for this message and network")]
    BadConsent,
}

/// Names one message, with its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Reference {
    /// Whose log it is in.
    pub author: Author,
    /// Its number in that log, from 1.
    pub seq: u64,
    /// Which message of that number it is.
    pub id: MessageId,
}

/// `AUTHOR:SEQ:ID`. A precision, as in `{:.8}`, shortens the author and the id.
impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(64);
        write!(f, "{:.digits$}:{}:{:.digits$}", self.author, self.seq, self.id)
    }
}

/// What an author signs.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// Whose log the message is in.
    pub author: Author,
    /// Its number in that log, from 1.
    pub seq: u64,
    /// The author's previous message.
    pub prev: Option<MessageId>,
    /// Messages of other authors, ascending by author.
    pub deps: Vec<Reference>,
    /// The length of the payload in bytes.
    pub payload_len: u32,
    /// BLAKE3 of the payload.
    pub payload_hash: Digest,
}

type HeaderFields<Deps> = (u8, Author, u64, MessageId, Deps, u32, Digest);

impl Header {
    /// A header with these fields. Only the format's limits are checked, not the rules of validity.
    pub fn new(
        author: Author,
        seq: u64,
        prev: Option<MessageId>,
        deps: Vec<Reference>,
        payload: &[u8],
    ) -> Result<Self, Rejection> {
        check_limits(deps.len() as u64, payload.len() as u64)?;
        let (payload_len, payload_hash) = (payload.len() as u32, Digest::of(payload));
        let prev = prev.filter(|id| *id != MessageId::NONE);
        Ok(Self { author, seq, prev, deps, payload_len, payload_hash })
    }

    /// The previous message, where the header names one.
    pub fn prev_reference(&self) -> Option<Reference> {
        Some(Reference { author: self.author, seq: self.seq.checked_sub(1)?, id: self.prev? })
    }

    /// The previous message, then the dependencies.
    pub fn parents(&self) -> impl Iterator<Item = Reference> {
        self.prev_reference().into_iter().chain(self.deps.iter().copied())
    }

    /// The bytes that the digest is taken of.
    pub fn encode(&self) -> Vec<u8> {
        let prev = self.prev.unwrap_or(MessageId::NONE);
        let fields: HeaderFields<&[Reference]> =
            (VERSION, self.author, self.seq, prev, &self.deps, self.payload_len, self.payload_hash);
        codec::encode(&fields)
    }

    fn encoded_len(&self) -> usize {
        BARE_HEADER_BYTES + REFERENCE_BYTES * self.deps.len()
    }

    /// Reads the header at the start of `bytes`.
    fn decode_prefix(bytes: &[u8]) -> Result<Self, Rejection> {
        match bytes.first() {
            Some(&VERSION) | None => {}
            Some(&other) => return Err(Rejection::Version(other)),
        }
        let count = bytes.get(DEP_COUNT_OFFSET..).and_then(<[u8]>::first_chunk);
        let count = u64::from_le_bytes(*count.ok_or(Rejection::Truncated)?);
        check_limits(count, 0)?;
        let length = BARE_HEADER_BYTES + REFERENCE_BYTES * count as usize;
        let fields = bytes.get(..length).ok_or(Rejection::Truncated)?;
        let (_, author, seq, prev, deps, payload_len, payload_hash): HeaderFields<Vec<Reference>> =
            codec::decode(fields).map_err(|_| Rejection::Truncated)?;
        check_limits(count, payload_len.into())?;
        let prev = (prev != MessageId::NONE).then_some(prev);
        Ok(Self { author, seq, prev, deps, payload_len, payload_hash })
    }
}

pub(crate) fn check_limits(deps: u64, payload_bytes: u64) -> Result<(), Rejection> {
    if deps > MAX_DEPS as u64 {
        Err(Rejection::TooManyDeps(deps))
    } else if payload_bytes > MAX_PAYLOAD_BYTES as u64 {
        Err(Rejection::PayloadTooLarge(payload_bytes))
    } else {
        Ok(())
    }
}

/// The payload of an encoded message, found without decoding or checking the header. A stub has none.
#[inline]
pub fn payload_in(message: &[u8]) -> Option<&[u8]> {
    message.first().filter(|first| **first == VERSION)?;
    let deps = u16::from_le_bytes(*message.get(DEP_COUNT_OFFSET..)?.first_chunk()?);
    message.get(BARE_HEADER_BYTES + REFERENCE_BYTES * usize::from(deps) + SIGNATURE_BYTES..)
}

pub(crate) fn message_id(digest: &Digest, signature: &Signature) -> MessageId {
    let mut bytes = [0; 96];
    bytes[..32].copy_from_slice(digest.as_bytes());
    bytes[32..].copy_from_slice(signature.as_bytes());
    MessageId::from_bytes(blake3::hash(&bytes).into())
}

/// A message without its payload, which is all that a proof needs. Nothing about it is checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SignedHeader {
    /// What was signed.
    pub header: Header,
    /// The signature that came with it.
    pub signature: Signature,
}

impl SignedHeader {
    /// The header's bytes, then the signature's.
    pub fn encode(&self) -> Vec<u8> {
        [&self.header.encode()[..], self.signature.as_bytes()].concat()
    }

    /// The length of what [`encode`](Self::encode) gives.
    #[doc(hidden)]
    pub fn encoded_len(&self) -> usize {
        self.header.encoded_len() + SIGNATURE_BYTES
    }

    /// Reads the header and signature at the start of `bytes`, and returns what follows them.
    #[doc(hidden)]
    pub fn decode_prefix(bytes: &[u8]) -> Result<(Self, &[u8]), Rejection> {
        let header = Header::decode_prefix(bytes)?;
        let rest = &bytes[header.encoded_len()..];
        let (signature, rest) = rest.split_first_chunk().ok_or(Rejection::Truncated)?;
        Ok((Self { header, signature: Signature::from_bytes(*signature) }, rest))
    }

    /// The message's id on a network.
    pub fn id(&self, network: &Network) -> MessageId {
        message_id(&network.digest(&self.header.encode()), &self.signature)
    }
}

/// The stub of a message.
pub fn stub(signed: &SignedHeader, consent: Option<Signature>) -> Bytes {
    let (form, consent) = match &consent {
        Some(consent) => (STUB_WITH_CONSENT, &consent.as_bytes()[..]),
        None => (BARE_STUB, &[][..]),
    };
    [&[form][..], &signed.encode(), consent].concat().into()
}

/// A well-formed message. Neither its signature nor its payload has been checked.
///
/// With serde it takes the JSON form of a bundle's line. One that is read from there, or from a node,
/// may have been [erased](Self::is_erased).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    header: Header,
    bytes: Bytes,
    /// The id that its source gave for it, which the verifier holds it to.
    pub(crate) stated_id: Option<MessageId>,
}

impl Message {
    /// Puts a message together from its parts.
    pub fn new(header: Header, signature: Signature, payload: &[u8]) -> Result<Self, Rejection> {
        Self::decode([&header.encode()[..], signature.as_bytes(), payload].concat().into())
    }

    /// Reads a message that fills `bytes`: header, signature, payload. It copies nothing.
    pub fn decode(mut bytes: Bytes) -> Result<Self, Rejection> {
        let header = Header::decode_prefix(&bytes)?;
        let before_payload = header.encoded_len() + SIGNATURE_BYTES;
        let payload_len = bytes.len().checked_sub(before_payload).ok_or(Rejection::Truncated)?;
        if payload_len != header.payload_len as usize {
            return Err(Rejection::PayloadMismatch);
        }
        Self::split_from(&mut bytes)
    }

    /// Takes the first of several concatenated messages off `bytes`.
    #[doc(hidden)]
    pub fn split_from(bytes: &mut Bytes) -> Result<Self, Rejection> {
        let header = Header::decode_prefix(bytes)?;
        let length = header.encoded_len() + SIGNATURE_BYTES + header.payload_len as usize;
        if bytes.len() < length {
            return Err(Rejection::Truncated);
        }
        Ok(Self { header, bytes: bytes.split_to(length), stated_id: None })
    }

    /// Like [`decode`](Self::decode), for bytes that may also be a [stub](crate::erasure).
    #[doc(hidden)]
    pub fn decode_or_stub(mut bytes: Bytes) -> Result<Self, Rejection> {
        if !matches!(bytes.first(), Some(&STUB_WITH_CONSENT | &BARE_STUB)) {
            return Self::decode(bytes);
        }
        let stub = Self::split_or_stub_from(&mut bytes)?;
        if bytes.is_empty() { Ok(stub) } else { Err(Rejection::PayloadMismatch) }
    }

    /// Takes the first of several concatenated messages and stubs off `bytes`.
    #[doc(hidden)]
    pub fn split_or_stub_from(bytes: &mut Bytes) -> Result<Self, Rejection> {
        let consent_bytes = match bytes.first() {
            Some(&STUB_WITH_CONSENT) => SIGNATURE_BYTES,
            Some(&BARE_STUB) => 0,
            _ => return Self::split_from(bytes),
        };
        let header = Header::decode_prefix(&bytes[1..])?;
        let length = 1 + header.encoded_len() + SIGNATURE_BYTES + consent_bytes;
        if bytes.len() < length {
            return Err(Rejection::Truncated);
        }
        Ok(Self { header, bytes: bytes.split_to(length), stated_id: None })
    }

    /// The stub of a signed header. Neither its signature nor the consent is checked.
    #[doc(hidden)]
    pub fn stub(signed: SignedHeader, consent: Option<Signature>) -> Self {
        let bytes = stub(&signed, consent);
        Self { header: signed.header, bytes, stated_id: None }
    }

    /// Whether its payload has been erased. A [`Verifier`](crate::Verifier) rejects such a message,
    /// though it can still check its header.
    #[inline]
    pub fn is_erased(&self) -> bool {
        self.bytes[0] != VERSION
    }

    /// The author's consent to the erasure, if that stands in the payload's place.
    pub fn consent(&self) -> Option<Signature> {
        let consent = self.bytes.last_chunk().filter(|_| self.bytes[0] == STUB_WITH_CONSENT);
        consent.copied().map(Signature::from_bytes)
    }

    /// Where the header lies in the bytes. A stub has a byte for its form before that.
    fn header_range(&self) -> std::ops::Range<usize> {
        let start = usize::from(self.is_erased());
        start..start + self.header.encoded_len()
    }

    /// What was signed.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The signature that came with it.
    pub fn signature(&self) -> Signature {
        let bytes = self.bytes[self.header_range().end..].first_chunk();
        Signature::from_bytes(*bytes.expect("the length was checked on decoding"))
    }

    /// The application's bytes. There are none if they have been [erased](Self::is_erased).
    pub fn payload(&self) -> Bytes {
        if self.is_erased() {
            return Bytes::new();
        }
        self.bytes.slice(self.header.encoded_len() + SIGNATURE_BYTES..)
    }

    /// The encoded message: header, signature, payload. Of an erased one, its stub.
    pub fn as_bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The message without its payload.
    pub fn signed_header(&self) -> SignedHeader {
        SignedHeader { header: self.header.clone(), signature: self.signature() }
    }

    /// The message's id on a network.
    pub fn id(&self, network: &Network) -> MessageId {
        message_id(&self.digest(network), &self.signature())
    }

    pub(crate) fn detach(&mut self) {
        self.bytes = Bytes::copy_from_slice(&self.bytes);
    }

    pub(crate) fn digest(&self, network: &Network) -> Digest {
        network.digest(&self.bytes[self.header_range()])
    }

    pub(crate) fn payload_matches(&self) -> bool {
        let payload = &self.bytes[self.header.encoded_len() + SIGNATURE_BYTES..];
        Digest::of(payload) == self.header.payload_hash
    }
}
