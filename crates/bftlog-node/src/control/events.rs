//! Subscriptions. The journal is the queue: a subscriber is only a position in it.

use std::time::Duration;

use bftlog_client::{
    Author,
    api::{self, Event, Notice},
};
use bftlog_core::{Damage, Entry, Journal};

use super::{
    call::Call,
    cursor,
    snapshot::{Snapshot, fork_at},
};
use crate::error::Failure;

/// How soon an idle subscription notices that its client has gone.
const IDLE_CHECK: Duration = Duration::from_millis(500);

pub(super) fn subscribe(
    call: &mut Call<'_>,
    request: api::Subscribe,
) -> Result<api::Subscribed, Failure> {
    let engine = &call.context.engine;
    let (mut snapshot, authors) = engine.read(move |engine| {
        let authors = request.authors.iter().map(|name| engine.directory().author(name, []));
        Ok((Snapshot::of_all(engine), authors.collect::<Result<Vec<_>, _>>()?))
    })?;
    let after = call.after::<String>()?;
    let mut position = match after.as_deref().or(request.cursor.as_deref()).map(str::trim) {
        None | Some("now") => snapshot.reader.last_position(),
        Some("start") => None,
        Some(text) => cursor::parse(&snapshot.reader, text)?,
    };
    if after.is_none() {
        send(call, cursor::at(&snapshot.reader, position)?, Event::Start)?;
    }
    loop {
        let reader = &snapshot.reader;
        for entry in reader.entries_after(position) {
            let entry = entry?;
            let (author, event) = event(&snapshot, &entry)?;
            if authors.is_empty() || authors.contains(&author) {
                send(call, cursor::after(reader, &entry), event)?;
            }
        }
        if request.until_now || call.is_paged() {
            return Ok(record!(api::Subscribed { cursor: cursor::at_end(reader)? }));
        }
        position = reader.last_position();
        snapshot = snapshot.renew(|seen| {
            call.flush()?;
            engine.await_commit(seen, IDLE_CHECK);
            engine.reader()
        })?;
    }
}

fn send(call: &mut Call<'_>, cursor: String, event: Event) -> Result<(), Failure> {
    let notice = Notice::new(cursor, event);
    call.item(&notice.cursor, &notice)
}

fn event(snapshot: &Snapshot, entry: &Entry) -> Result<(Author, Event), Damage> {
    if let Some(log) = fork_at(&snapshot.reader, entry)? {
        return Ok((log.author, Event::Fork { log: log.into() }));
    }
    let message = snapshot.describe(entry, &snapshot.reader.message(entry.position)?)?;
    let is_valid = entry.kind.is_valid_message();
    Ok((
        message.author,
        if is_valid { Event::Message { message } } else { Event::Evidence { message } },
    ))
}
