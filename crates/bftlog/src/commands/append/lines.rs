//! `append --lines`: one thread reads, one keeps the node busy, and one prints.

use std::{
    io::{self, IsTerminal},
    sync::mpsc::{self, SyncSender},
    thread,
};

use anyhow::{Context as _, Result, anyhow, ensure};
use bftlog_client::{Client, MessageRecord, Reference, api};
use bftlog_core::limits::{MAX_IDEMPOTENCY_KEY_BYTES, MAX_IDEMPOTENCY_KEYS};
use serde_json::value::RawValue;

use super::batches::{Batches, Boundaries};
use crate::{
    context::Context,
    input::Input,
    output::{Closed, Meter, Output, count, place},
    verbatim::Verbatim,
};

/// Appends each line of standard input. `template` holds all of a request but its payloads.
pub(super) fn append(
    template: &api::Append,
    keep_blank: bool,
    context: &Context,
    out: &mut Output,
) -> Result<()> {
    let boundaries = match &template.idempotency_key {
        None => Boundaries::Prompt,
        Some(key) => {
            let limit = MAX_IDEMPOTENCY_KEY_BYTES - batch_key("", MAX_IDEMPOTENCY_KEYS).len();
            ensure!(
                (1..=limit).contains(&key.len()),
                "with --lines, an idempotency key has 1 to {limit} bytes"
            );
            Boundaries::Fixed
        }
    };
    let batches = Batches::new(Input::Stdin.open()?, keep_blank, boundaries);
    let is_busy = io::stdin().is_terminal() || (out.is_json() && out.is_terminal());
    let meter = if is_busy { Meter::hidden() } else { Meter::new("appending") };

    let mut printer = Printer::default();
    let (answers, received) = mpsc::sync_channel(2);
    let sent = thread::scope(|scope| {
        let sender = scope.spawn(|| send(batches, template, context, answers));
        for answer in received {
            meter.advance(printer.take(&answer, out)?);
        }
        sender.join().expect("the sender does not panic")
    });
    drop(meter);
    sent?;
    printer.finish(out)
}

/// The idempotency key of one batch of an input.
fn batch_key(key: &str, number: usize) -> String {
    format!("{key}#{number}")
}

fn send(
    batches: Batches,
    template: &api::Append,
    context: &Context,
    answers: SyncSender<Box<RawValue>>,
) -> Result<()> {
    let home = context.home()?;
    let mut appended = 0;
    for (number, batch) in batches.enumerate() {
        let so_far = count(appended, "message");
        let batch = batch.map_err(|error| anyhow!("stopped after appending {so_far}: {error}"))?;
        let stopped = format!("stopped at line {}, after appending {so_far}", batch.first_line);
        ensure!(
            template.idempotency_key.is_none() || number < MAX_IDEMPOTENCY_KEYS,
            "{stopped}: one idempotency key cannot cover more; give the rest another"
        );

        let mut request = template.clone();
        request.idempotency_key = request.idempotency_key.map(|key| batch_key(&key, number));
        request.expected_seq = request.expected_seq.map(|seq| seq.saturating_add(appended));
        request.payloads = batch.payloads;
        let size = request.payloads.len() as u64;
        // A connection for each batch outlasts a silent pipe, and a restart of the node meanwhile.
        let answer =
            match Client::connect(home.path()).and_then(|mut it| it.call(&Verbatim(request))) {
                Err(error) if error.is_in_doubt() => {
                    Err(error).context(format!("{stopped} and perhaps the next {size}"))
                }
                answer => answer.context(stopped),
            };
        if answers.send(answer?).is_err() {
            break;
        }
        appended += size;
    }
    Ok(())
}

/// Prints each message with `--json`, and otherwise a summary at the end.
#[derive(Default)]
struct Printer {
    appended: u64,
    ends: Option<(Reference, Reference)>,
    /// Why printing has stopped. Appending goes on, or `| head` would drop input without a word.
    failure: Option<anyhow::Error>,
}

impl Printer {
    /// Takes the node's answer for one batch, and returns the number of its messages.
    fn take(&mut self, answer: &RawValue, out: &mut Output) -> Result<u64> {
        #[derive(serde::Deserialize)]
        struct Answer<'a> {
            #[serde(borrow)]
            messages: Vec<&'a RawValue>,
        }
        let Answer { messages } = serde_json::from_str(answer.get())?;
        let name = |message: &RawValue| {
            serde_json::from_str(message.get()).map(|it: MessageRecord| it.reference())
        };
        if let (Some(first), Some(last)) = (messages.first(), messages.last()) {
            self.ends = Some((self.ends.map_or(name(first)?, |ends| ends.0), name(last)?));
        }
        if out.is_json() && self.failure.is_none() {
            let printed = messages.iter().try_for_each(|message| out.json(message));
            self.failure = printed.and_then(|()| out.flush()).err();
        }
        self.appended += messages.len() as u64;
        Ok(messages.len() as u64)
    }

    fn finish(self, out: &mut Output) -> Result<()> {
        let appended = count(self.appended, "message");
        match (self.failure, self.ends) {
            (Some(error), _) if error.is::<Closed>() => Ok(()),
            (Some(error), _) => Err(error.context(format!("appended the whole input, {appended}"))),
            _ if out.is_json() => Ok(()),
            (_, None) => out.text("appended no messages: the input has no line with any text"),
            (_, Some((first, last))) => {
                out.text(format_args!("appended {appended}, {} to {}", place(first), place(last)))
            }
        }
    }
}
