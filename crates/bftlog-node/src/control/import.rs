//! `import`: signatures are checked beside the client's thread, and the engine only admits.

use std::{collections::BTreeMap, fmt::Display, pin::pin, sync::Arc, time::Duration};

use bftlog_client::api::{self, Verdict};
use bftlog_core::{
    Authentic, Fate, Import, Log, Message, Reference, Verifier,
    limits::{MAX_WAITING_BYTES, MAX_WAITING_MESSAGES},
};
use bftlog_store::parallel::on_all_cores;
use serde_json::value::RawValue;
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use super::call::Call;
use crate::{
    engine::{Engine, EngineHandle},
    error::Failure,
};

const MAX_PROBLEMS: usize = 100;
/// Fewer messages are not worth a thread, and make a dearer batch of signatures.
const LEAST_SHARE: usize = 256;
/// How soon an import that waits for a place notices that its client has gone.
const CLIENT_CHECK: Duration = Duration::from_millis(250);
const MAX_WAITING_MIB: usize = MAX_WAITING_BYTES >> 20;

/// An import that has begun. It ends with its last request, its first failure or its connection.
pub(super) struct Importing {
    import: Import<u64>,
    tally: Tally,
    offered: u64,
    _place: OwnedSemaphorePermit,
}

#[derive(Default)]
struct Tally(api::Imported);

pub(super) fn import(
    call: &mut Call<'_>,
    unfinished: &mut Option<Importing>,
    request: api::Import,
) -> Result<api::Imported, Failure> {
    let mut importing = unfinished.take().map_or_else(|| begin(call), Ok)?;
    let (mut authentic, mut headers) = (Vec::with_capacity(request.messages.len()), Vec::new());
    let verifier = &*call.context.verifier;
    let verdicts = on_all_cores(&request.messages, LEAST_SHARE, |share| check(verifier, share));
    for (index, verdict) in (importing.offered..).zip(verdicts) {
        match verdict {
            Ok(message) => authentic.push((index, message)),
            Err(Rejected { reason, header }) => {
                headers.extend(header);
                importing.tally.problem(index, Verdict::Rejected, reason);
            }
        }
    }
    importing.offered += request.messages.len() as u64;

    let (engine, rejected) = (&call.context.engine, request.messages.len() - authentic.len());
    let seen = authentic.iter().map(|(_, message)| message.reference()).chain(headers).collect();
    authentic.into_iter().for_each(|message| importing.import.push(message));
    importing = importing.work(engine, Some(Arrival { seen, rejected: rejected as u64 }))?;
    if !request.more {
        if importing.import.seek_missing_parents() {
            importing = importing.work(engine, None)?;
        }
        let Importing { import, tally, .. } = &mut importing;
        std::mem::take(import).give_up(&mut |index, it, fate| tally.count(index, it, fate));
    }
    let mut imported = importing.tally.0.clone();
    imported.problems.sort_by_key(|problem| problem.index);
    importing.tally.0.problems.clear();
    *unfinished = request.more.then_some(importing);
    Ok(imported)
}

struct Rejected {
    reason: String,
    /// The guard heeds an authentic header even if its payload is damaged.
    header: Option<Reference>,
}

fn check(verifier: &Verifier, messages: &[Box<RawValue>]) -> Vec<Result<Authentic, Rejected>> {
    let decoded: Vec<_> = messages.iter().map(|it| serde_json::from_str(it.get())).collect();
    let mut verdicts =
        verifier.verify_with_stubs(decoded.iter().flatten().cloned().collect()).into_iter();
    let judge = |decoded: serde_json::Result<Message>| {
        let message = decoded.map_err(|it| Rejected { reason: it.to_string(), header: None })?;
        verdicts.next().expect("one for each message").map_err(|rejection| {
            let (author, seq) = (message.header().author, message.header().seq);
            let id = verifier.verify_header(&message.signed_header()).ok();
            Rejected {
                reason: rejection.to_string(),
                header: id.map(|id| Reference { author, seq, id }),
            }
        })
    };
    decoded.into_iter().map(judge).collect()
}

/// Waits for one of the places for imports. They are given out in the order of asking.
fn begin(call: &mut Call<'_>) -> Result<Importing, Failure> {
    let (runtime, imports) = (&call.context.runtime, Arc::clone(&call.context.imports));
    let mut place = pin!(imports.acquire_owned());
    loop {
        if let Ok(place) = runtime.block_on(async { timeout(CLIENT_CHECK, &mut place).await }) {
            let _place = place.expect("the semaphore is never closed");
            let (import, tally) = Default::default();
            return Ok(Importing { import, tally, offered: 0, _place });
        }
        call.flush()?;
    }
}

/// What the engine must hear of a request before it admits any of its messages.
struct Arrival {
    /// Every authentic header, for the guard.
    seen: Vec<Reference>,
    rejected: u64,
}

impl Importing {
    /// Admits what is queued, in as many turns of the engine as that takes.
    fn work(
        mut self,
        engine: &EngineHandle,
        mut unheard: Option<Arrival>,
    ) -> Result<Self, Failure> {
        loop {
            let arrival = unheard.take();
            let is_done;
            (self, is_done) = engine.write(move |engine| {
                if let Some(Arrival { seen, rejected }) = arrival {
                    engine.rejected += rejected;
                    engine.sight_unheld(seen)?;
                }
                let is_done = self.take_turn(engine)?;
                Ok((self, is_done))
            })?;
            if is_done {
                return Ok(self);
            }
        }
    }

    /// Takes one step, and more until the engine's turn is over. Returns whether all is admitted.
    fn take_turn(&mut self, engine: &mut Engine) -> Result<bool, Failure> {
        loop {
            let mut skipped = Vec::new();
            let mut report = |index, message: &Authentic, fate| {
                skipped.extend((fate == Fate::Skipped).then(|| message.clone()));
                self.tally.count(index, message, fate);
            };
            let (replica, policy) = (engine.disk.store.replica_mut(), engine.gossip.policy());
            let is_done = !self.import.step(replica, policy, &mut report)?;
            // A message that a quota keeps out may still fork a stored log.
            for message in &skipped {
                if let Some(proof) = replica.prove_rivalry(&engine.network, message)? {
                    policy.offer_proof(replica, proof);
                }
            }
            if is_done || engine.is_turn_over() {
                return Ok(is_done);
            }
        }
    }
}

impl Engine {
    /// Tells the guards of the messages under the node's keys, among those that are not held.
    pub(crate) fn sight_unheld(&mut self, seen: Vec<Reference>) -> Result<(), Failure> {
        let (replica, mut highest) = (self.replica(), BTreeMap::new());
        for message in seen.into_iter().filter(|it| self.gossip.policy().is_own(&it.author)) {
            let evidence = replica.frontier().get(&message.author).and_then(Log::evidence);
            if evidence.is_none_or(|it| it.id != message.id) && replica.locate(&message)?.is_none()
            {
                let known = highest.entry(message.author).or_insert(message);
                *known = message.max(*known);
            }
        }
        self.sight(highest.into_values());
        Ok(())
    }
}

impl Tally {
    fn count(&mut self, index: u64, message: &Authentic, fate: Fate) {
        match fate {
            Fate::Added(_) => self.0.added += 1,
            Fate::Known => self.0.known += 1,
            Fate::Skipped => self.0.skipped += 1,
            Fate::Erased => {
                let cause = match message.consent() {
                    Some(_) => {
                        "its author has had its payload erased, and this node does not obey such \
                         requests; get the payload elsewhere, or run `bftlog policy --honour-erasure`"
                    }
                    None => "its payload was erased without its author's consent; get it elsewhere",
                };
                self.problem(index, Verdict::Unresolved, cause);
            }
            Fate::Invalid(rule, _) => self.problem(index, Verdict::Invalid, rule),
            Fate::Unresolved(parent) => self.orphan(index, parent, "is missing or not valid"),
            Fate::NoRoom(parent) => {
                let cause = format_args!(
                    "had not come, and no more than {MAX_WAITING_MESSAGES} messages or \
                     {MAX_WAITING_MIB} MiB may wait for theirs; import again, or put parents first"
                );
                self.orphan(index, parent, cause);
            }
            Fate::CrowdedOut(parent) => {
                let cause = format_args!(
                    "is missing, and an import holds no more than {MAX_WAITING_MESSAGES} messages \
                     or {MAX_WAITING_MIB} MiB that the policy excludes; follow or unblock their \
                     authors, and import again"
                );
                self.orphan(index, parent, cause);
            }
        }
    }

    fn orphan(&mut self, index: u64, parent: Reference, cause: impl Display) {
        self.problem(index, Verdict::Unresolved, format_args!("its parent {parent:.8} {cause}"));
    }

    fn problem(&mut self, index: u64, verdict: Verdict, reason: impl ToString) {
        *match verdict {
            Verdict::Invalid => &mut self.0.invalid,
            Verdict::Unresolved => &mut self.0.unresolved,
            _ => &mut self.0.rejected,
        } += 1;
        if self.0.problems.len() < MAX_PROBLEMS {
            self.0.problems.push(record!(api::Problem {
                index,
                verdict,
                reason: reason.to_string()
            }));
        }
    }
}
