//! `import`: signatures are checked beside the client's thread, and the engine only admits.

use std::{fmt::Display, sync::Arc};

use bftlog_client::{
    ErrorCode,
    api::{self, Verdict},
};
use bftlog_core::{
    Authentic, Fate, Import, Log, Message, Reference, Verifier,
    limits::{MAX_IMPORTS, MAX_WAITING_BYTES, MAX_WAITING_MESSAGES},
};
use bftlog_store::parallel::on_all_cores;
use serde_json::value::RawValue;
use tokio::sync::OwnedSemaphorePermit;

use super::call::Call;
use crate::{
    engine::Engine,
    error::{Failure, refuse},
};

const MAX_PROBLEMS: usize = 100;
/// Fewer messages are not worth a thread, and make a dearer batch of signatures.
const LEAST_SHARE: usize = 256;
const MAX_WAITING_MIB: usize = MAX_WAITING_BYTES >> 20;

/// An import that has begun. It ends with its last request, its first failure or its connection.
pub(super) struct Importing {
    import: Import<u64>,
    tally: Tally,
    offered: u64,
    _slot: OwnedSemaphorePermit,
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

    let (more, rejected) = (request.more, (request.messages.len() - authentic.len()) as u64);
    let mut importing = call.context.engine.write(move |engine| {
        engine.rejected += rejected;
        importing.admit(engine, authentic, headers, more)
    })?;
    let mut imported = importing.tally.0.clone();
    imported.problems.sort_by_key(|problem| problem.index);
    importing.tally.0.problems.clear();
    *unfinished = more.then_some(importing);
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
        verifier.verify_batch(decoded.iter().flatten().cloned().collect()).into_iter();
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

fn begin(call: &Call<'_>) -> Result<Importing, Failure> {
    let _slot = Arc::clone(&call.context.imports).try_acquire_owned().map_err(|_| {
        refuse(
            ErrorCode::LIMIT,
            format_args!("{MAX_IMPORTS} imports are running already; try again after one"),
        )
    })?;
    Ok(Importing { import: Import::default(), tally: Tally::default(), offered: 0, _slot })
}

impl Importing {
    fn admit(
        mut self,
        engine: &mut Engine,
        messages: Vec<(u64, Authentic)>,
        headers: Vec<Reference>,
        more: bool,
    ) -> Result<Self, Failure> {
        let (own, mut foreign) = (engine.author(), None);
        let evidence =
            engine.replica().frontier().get(&own).and_then(Log::evidence).map(|it| it.id);
        let seen = messages.iter().map(|it| it.1.reference()).chain(headers);
        for message in seen.filter(|it| it.author == own) {
            if Some(message.id) != evidence && engine.replica().locate(&message)?.is_none() {
                foreign = foreign.max(Some(message));
            }
        }
        foreign.into_iter().for_each(|message| engine.sight(message));

        let (replica, policy) = (engine.disk.store.replica_mut(), engine.gossip.policy());
        let mut report = |index, _: &Authentic, fate| self.tally.count(index, fate);
        for message in messages {
            self.import.offer(replica, policy, message, &mut report)?;
        }
        if !more {
            std::mem::take(&mut self.import).finish(replica, policy, &mut report)?;
        }
        Ok(self)
    }
}

impl Tally {
    fn count(&mut self, index: u64, fate: Fate) {
        match fate {
            Fate::Added(_) => self.0.added += 1,
            Fate::Known => self.0.known += 1,
            Fate::Skipped => self.0.skipped += 1,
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
