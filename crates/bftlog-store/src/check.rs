//! Verifies a store again, and saves what is sound of a damaged one.

use std::{panic, path::Path, thread};

use bftlog_core::{
    Audit, Authentic, Damage, EntryKind, Holding, Journal, Log, LogState, Message, Rejection,
    Verifier, codec, limits::BATCH_BYTES,
};

use crate::{
    Reader, Store, StoreError,
    block::{Body, Item},
    manifest::{self, Manifest},
    volume::Volume,
};

/// More findings than this say nothing new.
const MAX_PROBLEMS: usize = 100;
/// A volume is given up on after this many positions in a row that cannot be read.
const MAX_UNREADABLE_RUN: u64 = 1 << 16;

/// What a check has found.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// How many messages are sound.
    pub messages: u64,
    /// What is wrong. Empty for a sound store.
    pub problems: Vec<Damage>,
}

/// Verifies every hash, signature and link in a journal, and that `authors` follows from them.
///
/// `progress` hears how many messages are sound so far, and ends the check by returning false.
pub fn check(
    reader: &Reader,
    authors: Vec<(Log, Holding)>,
    verifier: &Verifier,
    mut progress: impl FnMut(u64) -> bool,
) -> Report {
    let (mut report, mut audit) = (Report::default(), Audit::default());
    let mut entries = reader.entries_after(None).peekable();
    while entries.peek().is_some() && report.problems.len() < MAX_PROBLEMS {
        let (mut batch, mut messages, mut bytes) = (Vec::new(), Vec::new(), 0);
        while let Some(entry) = entries.next_if(|_| bytes < parallelism() * BATCH_BYTES) {
            let read = entry.and_then(|entry| {
                if entry.kind == EntryKind::Fork {
                    return codec::decode::<LogState>(&reader.body(entry.position)?)
                        .map(drop)
                        .map_err(Damage::new);
                }
                let message = reader.message(entry.position)?;
                bytes += message.as_bytes().len();
                messages.push(message);
                batch.push(entry);
                Ok(())
            });
            report.note(read.err());
        }
        for (entry, message) in batch.iter().zip(verify_on_all_cores(verifier, messages)) {
            let message = message
                .map_err(|it| Damage::new(it).within(format_args!("entry {}", entry.position)));
            let audited = message.and_then(|message| audit.message(reader, entry, &message));
            report.messages += u64::from(audited.is_ok());
            report.note(audited.err());
        }
        if !progress(report.messages) {
            report.note(Some(Damage::new("the check was abandoned")));
            return report;
        }
    }
    for author in audit.finish(authors) {
        let finding =
            format_args!("the stored state of log {author:.8} does not follow from its messages");
        report.note(Some(Damage::new(finding)));
    }
    report
}

impl Report {
    fn note(&mut self, problem: Option<Damage>) {
        // One unreadable page fails every message in it alike.
        let news =
            |it: &Damage| self.problems.len() < MAX_PROBLEMS && self.problems.last() != Some(it);
        self.problems.extend(problem.filter(news));
    }
}

/// Copies into `into` every message of the store at `from` that can be read, is authentic and has
/// its parents. `seen` is shown each authentic message, whether or not it could be kept.
///
/// Only what sled itself recovers is used. The raw files also hold commits that never completed,
/// and an own message from one of those could conflict with the one that was signed in its place.
pub fn salvage(
    from: &Path,
    into: &mut Store,
    verifier: &Verifier,
    mut seen: impl FnMut(&Authentic),
) -> Result<(), StoreError> {
    let names = match Manifest::read(from) {
        Ok(manifest) => manifest.volumes.iter().map(manifest::Listing::name).collect(),
        Err(StoreError::Damaged(_)) => manifest::volumes_on_disk(from)?,
        Err(error) => return Err(error),
    };
    for name in names {
        let first = name.split('-').next().and_then(|first| first.parse().ok()).unwrap_or(1);
        let volume = Volume::new(from.join(name), 0);
        let mut messages = readable_messages(&volume, first).peekable();
        while messages.peek().is_some() {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while let Some(message) = messages.next_if(|_| bytes < parallelism() * BATCH_BYTES) {
                bytes += message.as_bytes().len();
                batch.push(message);
            }
            for message in verify_on_all_cores(verifier, batch).into_iter().flatten() {
                seen(&message);
                into.replica_mut().admit(&message)?;
            }
            into.commit()?;
        }
    }
    Ok(())
}

/// The messages of a volume in order, stepping over what cannot be read.
fn readable_messages(volume: &Volume, first: u64) -> impl Iterator<Item = Message> {
    let (mut next, mut failures) =
        (first, if volume.touch().is_ok() { 0 } else { MAX_UNREADABLE_RUN });
    let blocks = std::iter::from_fn(move || {
        while failures < MAX_UNREADABLE_RUN {
            match volume.record(Body::SERIES, next) {
                Ok(record) => {
                    let (last, bytes) = record?;
                    (next, failures) = (last + 1, 0);
                    return Some(Body::decode(last, bytes).unwrap_or_default());
                }
                Err(_) => (next, failures) = (next + 1, failures + 1),
            }
        }
        None
    });
    blocks.flatten().filter_map(|body| Message::decode(body.bytes).ok())
}

fn parallelism() -> usize {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

fn verify_on_all_cores(
    verifier: &Verifier,
    messages: Vec<Message>,
) -> Vec<Result<Authentic, Rejection>> {
    let shares = messages.chunks(messages.len().div_ceil(parallelism()).max(1));
    thread::scope(|scope| {
        let workers: Vec<_> =
            shares.map(|it| scope.spawn(|| verifier.verify_batch(it.to_vec()))).collect();
        let join = |worker: thread::ScopedJoinHandle<'_, _>| {
            worker.join().unwrap_or_else(|it| panic::resume_unwind(it))
        };
        workers.into_iter().flat_map(join).collect()
    })
}
