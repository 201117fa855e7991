//! `erase` and `erasures`. Messages are read on the client's thread, and the engine only commits.

use std::{collections::BTreeMap, str::FromStr, sync::Arc, thread};

use bftlog_client::{
    ErrorCode,
    api::{self, ErasureOutcome},
    limits::MAX_BATCH_MESSAGES,
};
use bftlog_core::{Damage, Journal, Position, Reference, Signature, Verifier, erasure};
use bftlog_store::{Erasure, Reader};

use super::call::{Call, POLL};
use crate::{
    engine::Engine,
    error::{Failure, refuse},
    maintenance,
    names::MessageName,
};

pub(super) fn erase(call: &mut Call<'_>, request: api::Erase) -> Result<api::Erased, Failure> {
    let (erasures, engine) = (Arc::new(find(call, request.messages)?), &call.context.engine);
    let requests = loop {
        let erasures = Arc::clone(&erasures);
        if !request.request {
            break engine.read(move |engine| engine.erase(&erasures)).map(|()| Vec::new())?;
        } else if let Some(signed) = engine.write(move |it| it.request_erasure(&erasures))? {
            break signed;
        }
        thread::sleep(POLL);
        // Nothing is signed for a client that gave up while its request was held.
        call.flush()?;
    };
    // This waits only for the copying of one segment, if a compaction is running.
    while !engine.read(|engine| Ok(engine.disk.store.wipe()?)).map_err(not_wiped)? {
        thread::sleep(POLL);
    }
    let erased = erasures.iter().filter(|erasure| erasure.takes_payload()).count() as u64;
    let (already, copies) = (erasures.len() as u64 - erased, engine.read(|it| Ok(copies(it)))?);
    Ok(record!(api::Erased { erased, already, requests, copies }))
}

/// Returns once the node has obeyed the requests that it holds, if it obeys any.
pub(super) fn await_obedience(call: &mut Call<'_>) -> Result<(), Failure> {
    let is_done =
        |engine: &mut Engine| Ok(!engine.gossip.policy().honour_erasure || engine.erase_slice()?);
    while !call.context.engine.read(is_done)? {
        thread::sleep(POLL);
        call.flush()?;
    }
    Ok(())
}

/// The erasure of each message that is named, once.
fn find(call: &Call<'_>, texts: Vec<String>) -> Result<Vec<Erasure>, Failure> {
    if texts.is_empty() {
        return Err(refuse(ErrorCode::INVALID_PARAMS, "`messages` is empty"));
    } else if texts.len() > MAX_BATCH_MESSAGES {
        let cause = format_args!("one call erases at most {MAX_BATCH_MESSAGES} payloads");
        return Err(refuse(ErrorCode::LIMIT, cause));
    }
    let names: Vec<_> = call.context.engine.read_each(texts, |engine, text| {
        Ok((engine.disk.store.reader(), MessageName::read(&engine.directory(), &text)?))
    })?;
    let mut erasures = BTreeMap::new();
    for (reader, name) in names {
        let link = name.evidence().map_or_else(|| name.find(&reader), Ok)?;
        let message = reader.message(link.position)?;
        if let Some(what) = erasure::indelible(&message) {
            let cause = format_args!(
                "{:.8} is {what}, which cannot be erased; nothing was erased",
                name.subject.reference(link)
            );
            return Err(refuse(ErrorCode::NOT_ERASABLE, cause));
        }
        erasures.insert(link.position, Erasure::of(link, &message));
    }
    Ok(erasures.into_values().collect())
}

/// The erasure stands, and the node goes on trying to overwrite the bytes.
fn not_wiped(failure: Failure) -> Failure {
    let Failure::Refused(refusal) = failure else { return failure };
    let cause = format_args!(
        "the node no longer gives the payloads out, but they may still be on its disk: {}; run the \
         command again to be sure that they are gone",
        refusal.message
    );
    refuse(refusal.code, cause)
}

fn copies(engine: &Engine) -> Vec<String> {
    maintenance::uncleaned_copies(&engine.disk.home)
        .iter()
        .map(|it| it.display().to_string())
        .collect()
}

/// The key of an item of `erasures`: the position of its request, and its index in that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(Position, usize);

impl FromStr for Key {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (position, index) = text.split_once('.').unwrap_or((text, ""));
        Ok(Self(position.parse()?, index.parse()?))
    }
}

pub(super) fn list(call: &mut Call<'_>, _: api::Erasures) -> Result<api::ErasuresEnd, Failure> {
    let (after, context) = (call.after::<Key>()?, call.context);
    let (reader, positions, copies) = context.engine.read(move |engine| {
        let all = engine.disk.store.erasure_requests();
        let first = after.map_or(0, |Key(sent, _)| all.partition_point(|it| *it < sent));
        Ok((engine.disk.store.reader(), all[first..].to_vec(), copies(engine)))
    })?;
    for position in positions {
        let Some((by, request)) = reader.erasure_request(position)? else { continue };
        for (index, (message, consent)) in request.consents.into_iter().enumerate() {
            if Some(Key(position, index)) > after {
                let outcome = outcome(&reader, &context.verifier, message, consent)?;
                let item = api::Erasure::new(by, message, outcome);
                call.item(format_args!("{position}.{index}"), &item)?;
            }
        }
    }
    Ok(record!(api::ErasuresEnd { count: call.items(), copies }))
}

fn outcome(
    reader: &Reader,
    verifier: &Verifier,
    named: Reference,
    consent: Signature,
) -> Result<ErasureOutcome, Damage> {
    let found = reader.find(named.id..=named.id)?;
    let entry = found.iter().find(|it| it.kind.is_valid_message() && it.seq == named.seq);
    let message = entry.map(|entry| reader.message(entry.position)).transpose()?;
    Ok(match message.filter(|message| message.header().author == named.author) {
        None => ErasureOutcome::NotHeld,
        Some(message) if message.is_erased() => ErasureOutcome::Erased,
        Some(message) if erasure::indelible(&message).is_some() => ErasureOutcome::Indelible,
        Some(_) if verifier.verify_consent(&named, &consent).is_err() => ErasureOutcome::BadConsent,
        Some(_) => ErasureOutcome::Kept,
    })
}
