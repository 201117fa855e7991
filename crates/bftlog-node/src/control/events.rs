//! Subscriptions. The journal is the queue: a subscriber is only a position in it.

use std::time::Duration;

use bftlog_client::{
    Author,
    api::{self, Event, Notice},
};
use bftlog_core::{Damage, Entry, EntryKind, Journal};
use bftlog_store::Erasure;

use super::{
    call::Call,
    cursor,
    opener::Opener,
    settlement::View,
    snapshot::{Snapshot, fork_at},
};
use crate::{engine::Engine, error::Failure};

/// How soon an idle subscription notices that its client has gone.
const IDLE_CHECK: Duration = Duration::from_millis(500);

pub(super) fn subscribe(
    call: &mut Call<'_>,
    request: api::Subscribe,
) -> Result<api::Subscribed, Failure> {
    let mut opener = Opener::asked_for(call, request.open, request.open_as)?;
    let engine = &call.context.engine;
    let authors = engine.authors(request.authors)?;
    let read = |engine: &Engine| Ok(Snapshot::of_all(engine));
    let (view, mut snapshot) = if request.settled || request.quorum.is_some() {
        View::take(call, request.quorum.as_ref(), read).map(|(view, rest)| (Some(view), rest))?
    } else {
        (None, engine.read(move |engine| read(engine))?)
    };
    let is_wanted = |author: &Author| authors.is_empty() || authors.contains(author);
    let after = call.after::<String>()?;
    let given = after.as_deref().or(request.cursor.as_deref()).map_or("now", str::trim);
    let (start, mut already_sent) = cursor::split(given);
    let mut position = match start {
        "now" => snapshot.reader.last_position(),
        "start" => None,
        text => cursor::parse(&snapshot.reader, text)?,
    };
    let mut follower = view.map(|view| view.follow_from(position)).transpose()?;
    if after.is_none() {
        let at =
            if already_sent > 0 { given.into() } else { cursor::at(&snapshot.reader, position)? };
        send(call, at, Event::Start)?;
    }
    loop {
        let reader = &snapshot.reader;
        for entry in reader.entries_after(position) {
            let (entry, already_sent) = (entry?, std::mem::take(&mut already_sent));
            let Some((author, mut event)) = event(&snapshot, &entry)? else { continue };
            // What an acknowledgement settles is sent before it, since its cursor is past both.
            if let (Some(follower), Event::Message { .. }) = (&mut follower, &event) {
                let further = (1..).zip(follower.advance(call, reader, &entry, author)?);
                for (count, last) in further.skip(already_sent).filter(|it| is_wanted(&it.1.author))
                {
                    send(call, cursor::within(reader, &entry, count)?, Event::Settled { last })?;
                }
            }
            if is_wanted(&author) {
                if let Some(opener) = &mut opener
                    && let Event::Message { message } | Event::Evidence { message } = &mut event
                {
                    opener.fill_in(call, message)?;
                }
                send(call, cursor::after(reader, &entry), event)?;
            }
            call.keep_alive()?;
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
        opener.iter_mut().for_each(Opener::expect_new_keys);
    }
}

fn send(call: &mut Call<'_>, cursor: String, event: Event) -> Result<(), Failure> {
    let notice = Notice::new(cursor, event);
    call.item(&notice.cursor, &notice)
}

/// `None` for a note of erasure that takes no payload away.
fn event(snapshot: &Snapshot, entry: &Entry) -> Result<Option<(Author, Event)>, Damage> {
    if let Some(log) = fork_at(&snapshot.reader, entry)? {
        return Ok(Some((log.author, Event::Fork { log: log.into() })));
    } else if entry.kind == EntryKind::Erasure {
        let erasure @ Erasure { message, .. } =
            Erasure::decode(&snapshot.reader.body(entry.position)?)?;
        return Ok(erasure.takes_payload().then_some((message.author, Event::Erased { message })));
    }
    let message = snapshot.describe(entry, &snapshot.reader.message(entry.position)?)?;
    let is_valid = entry.kind.is_valid_message();
    Ok(Some((
        message.author,
        if is_valid { Event::Message { message } } else { Event::Evidence { message } },
    )))
}
