//! What `append --lines` prints.

use anyhow::Result;
use bftlog_client::{MessageRecord, Reference};
use serde_json::value::RawValue;

use crate::{
    commands::settle::Settler,
    output::{Closed, Output, count, place},
};

/// Prints each message with `--json`, and otherwise a summary at the end.
pub(super) struct Printer {
    /// With one, a message is printed only once it is settled.
    settler: Option<Settler>,
    appended: u64,
    ends: Option<(Reference, Reference)>,
    /// Why printing has stopped. Appending goes on, or `| head` would drop input without a word.
    failure: Option<anyhow::Error>,
}

pub(super) fn what_was_done(settler: Option<&Settler>) -> &'static str {
    if settler.is_some() { "appended and settled" } else { "appended" }
}

impl Printer {
    pub(super) fn new(settler: Option<Settler>) -> Self {
        Self { settler, appended: 0, ends: None, failure: None }
    }

    /// Takes the node's answer for one batch, and returns the number of its messages.
    pub(super) fn take(&mut self, answer: &RawValue, out: &mut Output) -> Result<u64> {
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
            let last = name(last)?;
            self.settler.iter().try_for_each(|settler| settler.wait_for(last))?;
            self.ends = Some((self.ends.map_or(name(first)?, |ends| ends.0), last));
        }
        if out.is_json() && self.failure.is_none() {
            let printed = messages.iter().try_for_each(|message| out.json(message));
            self.failure = printed.and_then(|()| out.flush()).err();
        }
        self.appended += messages.len() as u64;
        Ok(messages.len() as u64)
    }

    pub(super) fn appended(&self) -> u64 {
        self.appended
    }

    /// `why_none` is said if nothing was appended.
    pub(super) fn finish(self, why_none: &str, out: &mut Output) -> Result<()> {
        let appended = count(self.appended, "message");
        match (self.failure, self.ends) {
            (Some(error), _) if error.is::<Closed>() => Ok(()),
            (Some(error), _) => Err(error.context(format!("appended the whole input, {appended}"))),
            _ if out.is_json() => Ok(()),
            (_, None) => out.text(format_args!("appended no messages: {why_none}")),
            (_, Some((first, last))) => {
                let done = what_was_done(self.settler.as_ref());
                out.text(format_args!("{done} {appended}, {} to {}", place(first), place(last)))
            }
        }
    }
}
