//! Signs the node's own messages. Everything that could refuse one is checked before it is signed.

use bftlog_client::{
    ErrorCode,
    api::{self, Signing},
};
use bftlog_core::{
    Admission, Damage, Digest, Journal, JournalMut, Message, MessageId, Reference, Rejection,
    Verdict, chain, codec,
    limits::{MAX_BATCH_MESSAGES, MAX_DEPS, MAX_IDEMPOTENCY_KEY_BYTES, MAX_PAYLOAD_BYTES},
};
use bftlog_store::Receipt;

use super::Engine;
use crate::{
    error::{Failure, refuse},
    names::MessageName,
};

impl Engine {
    /// The messages, or `None` while appends are held after a start.
    pub(crate) fn append(
        &mut self,
        request: &api::Append,
    ) -> Result<Option<Vec<(Message, MessageId)>>, Failure> {
        check_limits(request)?;
        let receipt = request.idempotency_key.as_ref().map(|key| self.receipt_for(key, request));
        if let Some(receipt) = &receipt
            && let Some(earlier) = self.disk.store.receipt(&receipt.key)
        {
            return self.repeat(&earlier, receipt).map(Some);
        }
        self.require_signing()?;
        if self.signing() == Signing::Starting {
            return Ok(None);
        }
        let next = self.own_log().seq() + 1;
        if let Some(expected) = request.expected_seq.filter(|expected| *expected != next) {
            let message = format_args!(
                "the next message would be number {next}, not {expected}; nothing was appended"
            );
            return Err(refuse(ErrorCode::CONFLICT, message));
        }
        let named = self.named_deps(&request.deps)?;
        let first =
            if request.dep_all { self.with_moved_logs(named.clone())? } else { named.clone() };
        self.check_deps(first.clone())?;

        let deps = std::iter::once(first).chain(std::iter::repeat(named));
        let signed =
            request.payloads.iter().zip(deps).map(|(payload, deps)| self.sign(payload, deps));
        let messages = signed
            .collect::<Result<Vec<_>, _>>()
            .inspect_err(|it| self.spoilt = Some(it.clone()))?;
        receipt.into_iter().for_each(|receipt| self.disk.store.add_receipt(receipt));
        self.metrics.count_appended(messages.len() as u64);
        Ok(Some(messages))
    }

    fn sign(
        &mut self,
        payload: &[u8],
        deps: Vec<Reference>,
    ) -> Result<(Message, MessageId), Failure> {
        let prev = self.own_log().last_reference();
        let message = self.disk.key.sign(&self.network, prev, deps, payload).map_err(over_limit)?;
        match self.disk.store.replica_mut().admit(&message)? {
            Admission::Added(link, _) => Ok((Message::clone(&message), link.id)),
            other => Err(Damage::new(format_args!("an own message was judged {other:?}")).into()),
        }
    }

    fn receipt_for(&self, key: &str, request: &api::Append) -> Receipt {
        let hash = |bytes: Vec<u8>| Digest::from_bytes(blake3::hash(&bytes).into());
        let payloads: Vec<_> = request.payloads.iter().map(|payload| &payload.0).collect();
        Receipt {
            key: hash(codec::encode(&(self.author(), key))),
            request: hash(codec::encode(&(payloads, &request.deps, request.dep_all))),
            first: self.replica().journal().next_position(),
            count: request.payloads.len() as u64,
        }
    }

    fn repeat(
        &self,
        earlier: &Receipt,
        now: &Receipt,
    ) -> Result<Vec<(Message, MessageId)>, Failure> {
        if earlier.request != now.request {
            let message = "this idempotency key was used for another request; nothing was appended";
            return Err(refuse(ErrorCode::CONFLICT, message));
        }
        let journal = self.replica().journal();
        let positions = (0..earlier.count).map(|offset| earlier.first.saturating_add(offset));
        positions
            .map(|position| Ok((journal.message(position)?, journal.entry(position)?.id)))
            .collect()
    }

    fn named_deps(&self, names: &[String]) -> Result<Vec<Reference>, Failure> {
        let mut deps = names.iter().map(|name| self.dep(name)).collect::<Result<Vec<_>, _>>()?;
        deps.sort_unstable();
        deps.dedup();
        Ok(deps)
    }

    fn dep(&self, name: &str) -> Result<Reference, Failure> {
        let message = name.contains(':').then(|| MessageName::parse(name)).transpose()?;
        let subject = self.subject(message.as_ref().map_or(name, |message| &message.author))?;
        let author = subject.author();
        let bad = |cause: &str| {
            refuse(ErrorCode::BAD_DEPENDENCY, format_args!("cannot depend on {author:.8}: {cause}"))
        };
        if author == self.author() {
            return Err(bad("that is this node's own log, which every new message follows anyway"));
        } else if self.replica().has_forked(&author) {
            return Err(bad("that author has forked; `bftlog proof` shows it"));
        }
        let link = match message {
            Some(message) => message.find(self.replica().journal(), &subject)?,
            None => subject.log.last().ok_or_else(|| bad("that log has no valid message"))?,
        };
        Ok(subject.reference(link))
    }

    /// Adds every other growing log that has moved since the own log last named it.
    fn with_moved_logs(&self, mut deps: Vec<Reference>) -> Result<Vec<Reference>, Failure> {
        let replica = self.replica();
        let is_candidate = |author| {
            author != self.author()
                && !replica.has_forked(&author)
                && !deps.iter().any(|dep| dep.author == author)
        };
        let (logs, numbers): (Vec<_>, Vec<_>) = replica
            .authors()
            .filter(|it| is_candidate(it.0.author()))
            .map(|it| (it.0, it.1.number))
            .unzip();
        let own_last = self.own_log().last().map(|last| last.position);
        let named = chain::latest_deps(replica.journal(), own_last, &numbers)?;
        let moved = logs
            .iter()
            .zip(named)
            .filter(|(log, named)| log.last().map(|it| it.position) != *named);
        deps.extend(moved.filter_map(|(log, _)| log.last_reference()));
        if deps.len() > MAX_DEPS {
            let message = format_args!(
                "{} logs have moved, and a message has at most {MAX_DEPS} dependencies; name some with --dep",
                deps.len()
            );
            return Err(refuse(ErrorCode::LIMIT, message));
        }
        Ok(deps)
    }

    fn check_deps(&self, deps: Vec<Reference>) -> Result<(), Failure> {
        let header =
            self.disk.key.draft(self.own_log().last_reference(), deps, b"").map_err(over_limit)?;
        match self.replica().judge(&header)? {
            Verdict::Valid => Ok(()),
            Verdict::Invalid(rule) => Err(refuse(
                ErrorCode::BAD_DEPENDENCY,
                format_args!("the message would be invalid, so nothing was signed: {rule}"),
            )),
            Verdict::Unresolved(_) => Err(Damage::new("a stored message cannot be found").into()),
        }
    }
}

fn check_limits(request: &api::Append) -> Result<(), Failure> {
    let largest = request.payloads.iter().map(|payload| payload.len()).max();
    let key_bytes = request.idempotency_key.as_ref().map_or(1, String::len);
    match largest {
        None => Err(refuse(ErrorCode::INVALID_PARAMS, "`payloads` is empty")),
        Some(bytes) if bytes > MAX_PAYLOAD_BYTES => {
            Err(over_limit(Rejection::PayloadTooLarge(bytes as u64)))
        }
        _ if request.deps.len() > MAX_DEPS => {
            Err(over_limit(Rejection::TooManyDeps(request.deps.len() as u64)))
        }
        _ if request.payloads.len() > MAX_BATCH_MESSAGES => Err(over_limit(format_args!(
            "one request appends at most {MAX_BATCH_MESSAGES} messages"
        ))),
        _ if !(1..=MAX_IDEMPOTENCY_KEY_BYTES).contains(&key_bytes) => Err(over_limit(
            format_args!("an idempotency key has 1 to {MAX_IDEMPOTENCY_KEY_BYTES} bytes"),
        )),
        _ => Ok(()),
    }
}

fn over_limit(cause: impl ToString) -> Failure {
    refuse(ErrorCode::LIMIT, cause)
}
