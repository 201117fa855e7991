//! Verifies a store again.

use bftlog_core::{
    Audit, Authentic, Damage, EntryKind, Holding, Journal, Log, LogState, Message, Rejection,
    Verifier, codec, limits::BATCH_BYTES,
};

use crate::{Reader, parallel};

/// More findings than this say nothing new.
const MAX_PROBLEMS: usize = 100;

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
        while let Some(entry) = entries.next_if(|_| bytes < batch_bytes()) {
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

/// How much to verify at once, so that each core has a batch.
pub(crate) fn batch_bytes() -> usize {
    parallel::cores() * BATCH_BYTES
}

pub(crate) fn verify_on_all_cores(
    verifier: &Verifier,
    messages: Vec<Message>,
) -> Vec<Result<Authentic, Rejection>> {
    parallel::on_all_cores(&messages, 1, |share| verifier.verify_batch(share.to_vec()))
}
