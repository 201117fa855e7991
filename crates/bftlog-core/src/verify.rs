//! From a well-formed message to an authentic one.

use std::{
    ops::Deref,
    sync::{PoisonError, RwLock},
};

use curve25519_dalek::EdwardsPoint;
use foldhash::HashMap;

use crate::{
    Author, Digest, Message, MessageId, Network, Reference, Rejection, Signature, SignedHeader,
    limits::MAX_CACHED_KEYS,
    message::message_id,
    signature::{self, Equation},
};

/// About a fifth of a millisecond of work.
const MESSAGES_PER_PAUSE: usize = 32;

/// A message that its author did sign, with the payload that was signed. It may still be invalid.
///
/// Only one that is read from a node's store can have been [erased](Message::is_erased) since.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Authentic {
    message: Message,
    id: MessageId,
}

impl Authentic {
    pub(crate) fn trusted(message: Message, id: MessageId) -> Self {
        Self { message, id }
    }

    /// The message's id.
    pub fn id(&self) -> MessageId {
        self.id
    }

    /// The same message in memory of its own, so that keeping it does not keep its whole frame.
    #[doc(hidden)]
    pub fn detached(mut self) -> Self {
        self.message.detach();
        self
    }

    /// The same message without its payload. The consent must have been checked.
    #[doc(hidden)]
    pub fn to_stub(&self, consent: Option<Signature>) -> Self {
        Self { message: Message::stub(self.signed_header(), consent), id: self.id }
    }

    /// What another message would name this one by.
    pub fn reference(&self) -> Reference {
        Reference { author: self.header().author, seq: self.header().seq, id: self.id }
    }
}

impl Deref for Authentic {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

/// Checks payloads and signatures for one network. Share one between threads: it caches keys.
#[derive(Debug)]
pub struct Verifier {
    network: Network,
    keys: RwLock<HashMap<Author, EdwardsPoint>>,
    pause: fn(),
}

impl Verifier {
    /// A verifier for messages of this network.
    pub fn new(network: Network) -> Self {
        Self { network, keys: RwLock::default(), pause: || () }
    }

    /// Has `pause` called after every few messages of a batch, so that the thread can give up its core.
    #[doc(hidden)]
    pub fn pausing_with(self, pause: fn()) -> Self {
        Self { pause, ..self }
    }

    /// The network that it checks for.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Checks one message.
    pub fn verify(&self, message: Message) -> Result<Authentic, Rejection> {
        self.verify_batch(vec![message]).remove(0)
    }

    /// Checks many messages, several times faster than one by one and with the same verdicts.
    pub fn verify_batch(&self, messages: Vec<Message>) -> Vec<Result<Authentic, Rejection>> {
        self.check(messages, false)
    }

    /// The same for messages of which some may be [stubs](crate::erasure). A stub passes if its
    /// signature holds, and its consent if it has one. [`Replica::takes`](crate::Replica::takes)
    /// says whether it may then be stored.
    #[doc(hidden)]
    pub fn verify_with_stubs(&self, messages: Vec<Message>) -> Vec<Result<Authentic, Rejection>> {
        self.check(messages, true)
    }

    /// Checks that the author of a message has consented to the erasure of its payload.
    #[doc(hidden)]
    pub fn verify_consent(
        &self,
        message: &Reference,
        consent: &Signature,
    ) -> Result<(), Rejection> {
        let equation =
            self.equation(message.author, &self.network.consent_digest(&message.id), consent);
        if equation.is_ok_and(|it| it.holds()) { Ok(()) } else { Err(Rejection::BadConsent) }
    }

    fn check(
        &self,
        messages: Vec<Message>,
        takes_stubs: bool,
    ) -> Vec<Result<Authentic, Rejection>> {
        let mut equations = Vec::with_capacity(messages.len());
        let prepare = |(number, message): (usize, Message)| {
            if number.is_multiple_of(MESSAGES_PER_PAUSE) {
                (self.pause)();
            }
            if message.is_erased() && !takes_stubs {
                return Err(Rejection::Erased);
            } else if !message.is_erased() && !message.payload_matches() {
                return Err(Rejection::PayloadMismatch);
            }
            let (digest, signature) = (message.digest(&self.network), message.signature());
            equations.push(self.equation(message.header().author, &digest, &signature)?);
            Ok(Authentic { id: message_id(&digest, &signature), message })
        };
        let mut results: Vec<_> = (1..).zip(messages).map(prepare).collect();

        let candidates = results.iter_mut().filter(|result| result.is_ok());
        for (result, holds) in candidates.zip(signature::check_each(&equations)) {
            if !holds {
                *result = Err(Rejection::BadSignature);
            } else if result.as_ref().is_ok_and(|it| it.stated_id.is_some_and(|id| id != it.id)) {
                *result = Err(Rejection::WrongId);
            } else if let Ok(stub) = result
                && let Some(consent) = stub.consent()
                && let Err(rejection) = self.verify_consent(&stub.reference(), &consent)
            {
                *result = Err(rejection);
            }
        }
        results
    }

    /// Checks the signature of a header alone, and returns its message's id.
    pub fn verify_header(&self, signed: &SignedHeader) -> Result<MessageId, Rejection> {
        let digest = self.network.digest(&signed.header.encode());
        if self.equation(signed.header.author, &digest, &signed.signature)?.holds() {
            Ok(message_id(&digest, &signed.signature))
        } else {
            Err(Rejection::BadSignature)
        }
    }

    fn equation(
        &self,
        author: Author,
        digest: &Digest,
        signature: &Signature,
    ) -> Result<Equation, Rejection> {
        let key = self.key(&author).ok_or(Rejection::BadKey)?;
        Equation::new(author, key, digest, signature).ok_or(Rejection::BadSignature)
    }

    fn key(&self, author: &Author) -> Option<EdwardsPoint> {
        if let Some(key) = self.keys.read().unwrap_or_else(PoisonError::into_inner).get(author) {
            return Some(*key);
        }
        let key = signature::decode_key(author)?;
        let mut keys = self.keys.write().unwrap_or_else(PoisonError::into_inner);
        if keys.len() >= MAX_CACHED_KEYS {
            keys.clear();
        }
        keys.insert(*author, key);
        Some(key)
    }
}
