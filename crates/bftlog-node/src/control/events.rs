//! Subscriptions. The journal is the queue: a subscriber is only a position in it.

use std::time::Duration;

use bftlog_client::{
    Author, ErrorCode,
    api::{self, Event, Notice},
};
use bftlog_core::{Damage, Entry, EntryKind, Journal, LogState, Position, codec};
use bftlog_store::Reader;

use super::{call::Call, read};
use crate::error::{Failure, refuse};

/// How soon an idle subscription notices that its client has gone.
const IDLE_CHECK: Duration = Duration::from_millis(500);

pub(super) fn subscribe(
    call: &mut Call<'_>,
    request: api::Subscribe,
) -> Result<api::Subscribed, Failure> {
    let engine = &call.context.engine;
    let authors: Vec<Author> = engine.read(move |engine| {
        request.authors.iter().map(|name| engine.directory().author(name, [])).collect()
    })?;
    let mut reader = engine.reader()?;
    let after = call.after::<String>()?;
    let mut position = match after.as_deref().or(request.cursor.as_deref()).map(str::trim) {
        None | Some("now") => reader.last_position(),
        Some("start") => None,
        Some(cursor) => parse_cursor(&reader, cursor)?,
    };
    if after.is_none() {
        send(call, cursor_at(&reader, position)?, Event::Start)?;
    }
    loop {
        for entry in reader.entries_after(position) {
            let entry = entry?;
            let (author, event) = event(&reader, &entry)?;
            if authors.is_empty() || authors.contains(&author) {
                send(call, cursor_of(&reader, &entry), event)?;
            }
        }
        if request.until_now || call.is_paged() {
            return Ok(record!(api::Subscribed { cursor: cursor_at_end(&reader)? }));
        }
        // A snapshot that is kept would keep the volumes that compaction has replaced.
        position = { reader }.last_position();
        call.flush()?;
        engine.await_commit(position, IDLE_CHECK);
        reader = engine.reader()?;
    }
}

fn send(call: &mut Call<'_>, cursor: String, event: Event) -> Result<(), Failure> {
    let notice = Notice::new(cursor, event);
    call.item(&notice.cursor, &notice)
}

fn event(reader: &Reader, entry: &Entry) -> Result<(Author, Event), Damage> {
    if entry.kind == EntryKind::Fork {
        let state: LogState = codec::decode(&reader.body(entry.position)?).map_err(Damage::new)?;
        return Ok((state.author, Event::Fork { log: state.into() }));
    }
    let message = read::message(reader, entry.position)?;
    let is_valid = entry.kind.is_valid_message();
    Ok((
        message.author,
        if is_valid { Event::Message { message } } else { Event::Evidence { message } },
    ))
}

pub(super) fn cursor_at_end(reader: &Reader) -> Result<String, Damage> {
    cursor_at(reader, reader.last_position())
}

/// The store's epoch, the position, and the start of the id there. With the id, a store that was
/// restored from a backup and has since used the position again is not taken for the same.
fn cursor_of(reader: &Reader, entry: &Entry) -> String {
    format!("{:08x}-{}-{:.8}", reader.epoch(), entry.position, entry.id)
}

fn cursor_at(reader: &Reader, position: Option<Position>) -> Result<String, Damage> {
    let number = position.map_or(0, Position::get);
    let entry = reader.entry_after(Position::new(number.saturating_sub(1)))?;
    Ok(match entry.filter(|entry| Some(entry.position) == position) {
        Some(entry) => cursor_of(reader, &entry),
        None => format!("{:08x}-{number}", reader.epoch()),
    })
}

fn parse_cursor(reader: &Reader, cursor: &str) -> Result<Option<Position>, Failure> {
    let Some(position) = cursor.split('-').nth(1).and_then(|it| it.parse().ok()).map(Position::new)
    else {
        let message =
            format_args!("{cursor:.64?} is not a cursor; give an event's cursor, `start` or `now`");
        return Err(refuse(ErrorCode::BAD_CURSOR, message));
    };
    // If the entry has been compacted away, its id is no longer there to compare.
    let ours = cursor_at(reader, position)?;
    let agrees =
        cursor == ours || cursor.strip_prefix(&ours).is_some_and(|rest| rest.starts_with('-'));
    if agrees && position <= reader.last_position() {
        return Ok(position);
    }
    let message = "the cursor is of another store, or this one has been repaired or restored since; \
                   subscribe from `start`";
    Err(refuse(ErrorCode::BAD_CURSOR, message))
}
