//! `log` and `timeline`. A log is the timeline of one author, so they share all their work.

mod merge;
mod search;

use std::{
    ops::Bound::{Excluded, Unbounded},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use bftlog_client::{ErrorCode, api, search::Pattern};
use bftlog_core::{Damage, Link, Log};
use bftlog_store::Reader;

use self::{
    merge::{Key, Logs, Window},
    search::Search,
};
use super::{call::Call, cursor, opener::Opener, settlement::View, snapshot::Snapshot};
use crate::{
    engine::Engine,
    error::{Failure, refuse},
};

pub(super) fn log(call: &mut Call<'_>, request: api::Log) -> Result<api::LogEnd, Failure> {
    let opener = Opener::asked_for(call, request.open, request.open_as)?;
    let api::Log { author, from, to, limit, tail, reverse, since, until, grep, .. } = request;
    let read = move |engine: &Engine| {
        let subject = engine.subject(&author)?;
        Ok((Snapshot::of_logs(engine, [&subject.log]), subject))
    };
    let (snapshot, tip) = if request.settled || request.quorum.is_some() {
        let (view, (snapshot, subject)) = View::take(call, request.quorum.as_ref(), read)?;
        (snapshot, view.settled_tip(&subject)?)
    } else {
        let (snapshot, subject) = call.context.engine.read(move |engine| read(engine))?;
        (snapshot, subject.log.last())
    };
    let request = record!(api::Timeline { from, to, limit, tail, reverse, since, until, grep });
    let mut end = send(call, &snapshot, Vec::from_iter(tip), &request, opener)?;
    end.seq = Some(tip.map_or(0, |tip| tip.seq));
    Ok(end)
}

pub(super) fn timeline(
    call: &mut Call<'_>,
    mut request: api::Timeline,
) -> Result<api::LogEnd, Failure> {
    let opener = Opener::asked_for(call, request.open, request.open_as.take())?;
    let authors = call.context.engine.authors(std::mem::take(&mut request.authors))?;
    let (snapshot, tips) = call.context.engine.read(move |engine| {
        let frontier = engine.replica().frontier();
        let logs: Vec<&Log> = match authors.is_empty() {
            true => frontier.logs().collect(),
            false => authors.iter().filter_map(|author| frontier.get(author)).collect(),
        };
        let tips = logs.iter().filter_map(|log| log.last()).collect();
        Ok((Snapshot::of_logs(engine, logs), tips))
    })?;
    send(call, &snapshot, tips, &request, opener)
}

/// Sends what a request selects from the logs that end with `tips`.
fn send(
    call: &mut Call<'_>,
    snapshot: &Snapshot,
    tips: Vec<Link>,
    request: &api::Timeline,
    opener: Option<Opener>,
) -> Result<api::LogEnd, Failure> {
    let reader = &snapshot.reader;
    let pattern = request.grep.as_deref().map(Pattern::new).transpose();
    let pattern = pattern.map_err(|error| refuse(ErrorCode::INVALID_PARAMS, error))?;
    let mut search = Search::new(reader, pattern, opener);
    let after = call.after()?;
    let mut logs = Logs::new(reader, tips, window(reader, request, after)?)?;

    // A tail is found from the end and then read again forwards, so that it is never held.
    let mut most = request.limit.into_iter().chain(request.tail).min().unwrap_or(u64::MAX);
    if let (Some(tail @ 1..), false, None) = (request.tail, request.reverse, after) {
        match search.start_of_tail(call, &logs, tail)? {
            Some(first) => logs.begin_at(first),
            None => most = 0,
        }
    }
    if call.items() < most {
        search.run(call, &logs, request.reverse, |call, entry, message, opened| {
            let mut message = snapshot.describe(entry, message)?;
            message.opened = opened;
            call.item(Key::of(entry), &message)?;
            Ok(call.items() < most)
        })?;
    }
    Ok(record!(api::LogEnd { count: call.items(), cursor: cursor::at_end(reader)? }))
}

/// The window of a request, less the earlier pages, which have ended with `after`.
fn window(reader: &Reader, request: &api::Timeline, after: Option<Key>) -> Result<Window, Damage> {
    let since = request.since.map(|since| reader.last_before(millisecond(since, 0)));
    let until = request.until.map(|until| reader.last_before(millisecond(until, 1)));
    let sent = after.map_or(Unbounded, Excluded);
    Ok(Window {
        seqs: (request.from.unwrap_or(0).saturating_sub(1), request.to.unwrap_or(u64::MAX)),
        positions: (since.unwrap_or(Ok(None))?, until.unwrap_or(Ok(reader.last_position()))?),
        oldest: if request.reverse { Unbounded } else { sent },
        newest: if request.reverse { sent } else { Unbounded },
    })
}

/// The start of the millisecond that a time lies in, or of a later one. Times of arrival are
/// reported to the millisecond, and a bound that is copied from one takes in that message.
fn millisecond(time: SystemTime, later: u64) -> SystemTime {
    let millis = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
    UNIX_EPOCH + Duration::from_millis(millis as u64 + later)
}
