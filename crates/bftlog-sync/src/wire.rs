//! The frames of the gossip protocol. `docs/protocol.md` specifies them.

use bftlog_core::{
    Authentic, Author, Digest, LogState, Message, MessageId, Prefix, Proof, Reference,
    SignedHeader, Verifier, codec,
    limits::{
        MAX_CLAIMS_PER_FRAME, MAX_FRAME_BYTES, MAX_NETWORK_NAME_BYTES, MAX_PREFIXES, MAX_PROBES,
        MAX_PROOFS_PER_FRAME, MAX_SPANS, PROBE_WIDTH,
    },
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::Violation;

/// The version of the protocol that this release speaks.
pub const VERSION: u16 = 1;

/// The first byte of a frame that holds a [`Control`].
pub const CONTROL: u8 = 0;
/// The first byte of a frame that holds valid messages, one after another.
pub const MESSAGES: u8 = 1;
/// The first byte of a frame that holds one piece of evidence.
pub const EVIDENCE: u8 = 2;
/// The first byte of a frame that holds offline proofs.
pub const PROOFS: u8 = 3;

/// Every frame that carries nothing signed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Control {
    /// The first frame of each side. Its form is the same in every version.
    Hello {
        /// The oldest version that the sender speaks.
        oldest: u16,
        /// The newest.
        newest: u16,
        /// The name of its network.
        network: String,
    },
    /// The digest of the sender's frontier.
    Digest(Digest),
    /// Logs that have changed.
    Announce(Vec<LogState>),
    /// Asks about subtrees. Each is answered in turn, by `Children` or by `Logs`.
    Ask(Vec<Question>),
    /// The hashes of a subtree's children.
    Children(Box<[Digest; 16]>),
    /// All the logs of a subtree.
    Logs(Vec<LogState>),
    /// Asks for ids along some chains.
    Probe(Vec<Probe>),
    /// The ids for each probe; none where its tip is unknown.
    Probed(Vec<Vec<MessageId>>),
    /// Asks for messages. The answer closes with `End`.
    Fetch(Fetch),
    /// The indices of the spans that will not be served.
    Declined(Vec<u32>),
    /// Allows this many more bytes for the running fetch.
    Credit(u32),
    /// Asks for the running fetch to end.
    Cancel,
    /// Ends a fetch.
    End,
}

/// A question about one subtree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Question {
    /// Which subtree.
    pub prefix: Prefix,
    /// The asker wants all of it, so list its logs if they fit in a frame.
    pub list: bool,
}

/// A question about the log history of one message.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Probe {
    /// Whose history.
    pub tip: Reference,
    /// The numbers of the messages whose ids are wanted.
    pub seqs: Vec<u64>,
}

/// A request for messages.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fetch {
    /// At most one for each author.
    pub spans: Vec<Span>,
    /// Authors whose evidence is wanted.
    pub evidence: Vec<Author>,
    /// Authors against whom a proof is wanted.
    pub proofs: Vec<Author>,
    /// The bytes allowed at first.
    pub credit: u32,
}

/// A run of messages from the log history of `tip`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// Picks the author and the branch.
    pub tip: Reference,
    /// The run starts after this seq.
    pub after: u64,
    /// The start of the id that the asker holds at `after`. If it differs, the span is declined.
    /// Zeros match anything.
    pub anchor: [u8; 8],
    /// The run ends with this seq.
    pub until: u64,
}

impl Span {
    /// The anchor for a message, or for the root.
    pub fn anchor_of(id: Option<MessageId>) -> [u8; 8] {
        *id.unwrap_or_default().as_bytes().first_chunk().expect("ids are longer")
    }
}

impl Control {
    /// The frame that holds this.
    pub fn encode(&self) -> Bytes {
        codec::encode(&(CONTROL, self)).into()
    }

    fn is_within_limits(&self) -> bool {
        match self {
            Self::Hello { network, .. } => network.len() <= MAX_NETWORK_NAME_BYTES,
            Self::Announce(claims) | Self::Logs(claims) => {
                claims.len() <= MAX_CLAIMS_PER_FRAME && claims.iter().all(LogState::is_well_formed)
            }
            Self::Ask(questions) => questions.len() <= MAX_PREFIXES,
            Self::Probe(probes) => {
                probes.len() <= MAX_PROBES && probes.iter().all(|it| it.seqs.len() <= PROBE_WIDTH)
            }
            Self::Probed(answers) => {
                answers.len() <= MAX_PROBES && answers.iter().all(|ids| ids.len() <= PROBE_WIDTH)
            }
            Self::Fetch(Fetch { spans, evidence, proofs, .. }) => {
                spans.len() <= MAX_SPANS
                    && spans.iter().all(|it| it.after < it.until && it.until <= it.tip.seq)
                    && evidence.len().max(proofs.len()) <= MAX_PROOFS_PER_FRAME
            }
            Self::Declined(indices) => (1..=MAX_SPANS).contains(&indices.len()),
            Self::Digest(_) | Self::Children(_) | Self::Credit(_) | Self::Cancel | Self::End => {
                true
            }
        }
    }
}

/// The frame that holds these proofs.
pub fn encode_proofs(proofs: &[Proof]) -> Bytes {
    let pairs: Vec<_> =
        proofs.iter().map(|it| it.headers().each_ref().map(SignedHeader::encode)).collect();
    codec::encode(&(PROOFS, pairs)).into()
}

/// A frame, decoded and with every signature in it checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame {
    /// A request, an answer or an announcement.
    Control(Control),
    /// Part of the answer to a fetch's spans. Never empty.
    Messages(Vec<Authentic>),
    /// Part of the answer to a fetch's `evidence`.
    Evidence(Authentic),
    /// Offline proofs, asked for or not.
    Proofs(Vec<Proof>),
}

impl Frame {
    /// Decodes a frame. This is where the time goes, and it needs no state, so any thread may do it.
    pub fn decode(bytes: Bytes, verifier: &Verifier) -> Result<Self, Violation> {
        let over_limit = || malformed("it is over a limit, or contradicts itself");
        let kind =
            *bytes.first().filter(|_| bytes.len() <= MAX_FRAME_BYTES).ok_or_else(over_limit)?;
        let mut body = bytes.slice(1..);
        match kind {
            CONTROL => {
                let control: Control = codec::decode(&body).map_err(malformed)?;
                control.is_within_limits().then_some(Self::Control(control)).ok_or_else(over_limit)
            }
            MESSAGES => {
                let mut messages = vec![Message::split_from(&mut body)?];
                while !body.is_empty() {
                    messages.push(Message::split_from(&mut body)?);
                }
                let authentic: Result<_, _> = verifier.verify_batch(messages).into_iter().collect();
                Ok(Self::Messages(authentic?))
            }
            EVIDENCE => Ok(Self::Evidence(verifier.verify(Message::decode(body)?)?)),
            PROOFS => {
                let pairs: Vec<[&[u8]; 2]> = codec::decode(&body).map_err(malformed)?;
                if pairs.len() > MAX_PROOFS_PER_FRAME {
                    return Err(over_limit());
                }
                let proofs = pairs.into_iter().map(|pair| Proof::decode(verifier, pair));
                Ok(Self::Proofs(proofs.collect::<Result<_, _>>()?))
            }
            other => Err(malformed(format_args!("its kind is {other}"))),
        }
    }

    /// Whether it may be sent only in answer to a request.
    pub(crate) fn is_answer(&self) -> bool {
        use Control::{Children, Declined, End, Logs, Probed};
        matches!(
            self,
            Self::Messages(_)
                | Self::Evidence(_)
                | Self::Control(Children(_) | Logs(_) | Probed(_) | Declined(_) | End)
        )
    }
}

pub(crate) fn malformed(cause: impl ToString) -> Violation {
    Violation::Malformed(cause.to_string())
}
