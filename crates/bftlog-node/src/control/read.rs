//! Methods that read logs and query the graph, each on a snapshot of its own.

use std::collections::HashMap;

use bftlog_client::{ErrorCode, LogRecord, MessageRecord, Proof, api};
use bftlog_core::{
    Damage, Entry, Journal, Link, Log, Position,
    chain::{self, Range},
    history::{self, Impact, PositionSet},
};
use bftlog_store::Reader;

use super::{connection::Call, events};
use crate::{
    error::{Failure, refuse},
    names::{MessageName, Subject},
};

pub(super) fn frontier(call: &mut Call<'_>, _: api::Frontier) -> Result<api::Count, Failure> {
    send_logs(call, |_| true)
}

pub(super) fn forks(call: &mut Call<'_>, _: api::Forks) -> Result<api::Count, Failure> {
    send_logs(call, Log::is_forked)
}

fn send_logs(call: &mut Call<'_>, wanted: fn(&Log) -> bool) -> Result<api::Count, Failure> {
    let logs: Vec<_> = call.context.engine.read(move |engine| {
        Ok(engine.replica().frontier().logs().filter(|log| wanted(log)).map(Log::state).collect())
    })?;
    logs.into_iter().try_for_each(|state| call.item(&LogRecord::from(state)))?;
    Ok(count(call))
}

pub(super) fn state(call: &mut Call<'_>, request: api::State) -> Result<LogRecord, Failure> {
    Ok(snapshot(call, vec![request.author])?.1[0].log.state().into())
}

pub(super) fn log(call: &mut Call<'_>, request: api::Log) -> Result<api::LogEnd, Failure> {
    let (reader, subjects) = snapshot(call, vec![request.author])?;
    if let Some(last) = subjects[0].log.last() {
        let after = request.from.unwrap_or(0).saturating_sub(1);
        let limit = after.saturating_add(request.limit.unwrap_or(u64::MAX));
        let until = last.seq.min(request.to.unwrap_or(u64::MAX)).min(limit);
        if let Some(end) = chain::ancestor(&reader, last, until)? {
            send_range(call, &reader, Range::after(&reader, after, end)?)?;
        }
    }
    Ok(record!(api::LogEnd { count: call.items(), cursor: events::cursor_at_end(&reader)? }))
}

pub(super) fn show(call: &mut Call<'_>, request: api::Show) -> Result<MessageRecord, Failure> {
    let name = MessageName::parse(&request.message)?;
    let (reader, subjects) = snapshot(call, vec![name.author.clone()])?;
    let link =
        name.find_evidence(&subjects[0]).map_or_else(|| name.find(&reader, &subjects[0]), Ok)?;
    Ok(message(&reader, link.position)?)
}

pub(super) fn proof(call: &mut Call<'_>, request: api::GetProof) -> Result<Proof, Failure> {
    call.context.engine.read(move |engine| {
        let author = engine.subject(&request.author)?.author();
        engine.replica().proof(&engine.network, &author)?.ok_or_else(|| {
            let message = format_args!(
                "{author:.8} is not known to have forked; `bftlog forks` lists who has"
            );
            refuse(ErrorCode::NOT_FOUND, message)
        })
    })
}

pub(super) fn export(call: &mut Call<'_>, request: api::Export) -> Result<api::Exported, Failure> {
    let (reader, logs): (_, Vec<Log>) = call.context.engine.read(|engine| {
        Ok((engine.disk.store.reader(), engine.replica().frontier().logs().copied().collect()))
    })?;
    let positions =
        history::reachable(&reader, logs.iter().flat_map(Log::roots).map(|it| it.position))?;
    let total = positions.count();
    for position in positions.iter() {
        call.item(&message(&reader, position)?)?;
        call.progress(call.items(), Some(total))?;
    }
    let logs = logs.iter().filter(|_| request.logs).map(|log| log.state().into()).collect();
    Ok(record!(api::Exported { count: total, logs }))
}

pub(super) fn messages(call: &mut Call<'_>, request: api::Messages) -> Result<api::Count, Failure> {
    let (reader, subjects) = snapshot(call, request.authors)?;
    let wanted = |entry: &Entry| {
        let is_by = |subject: &Subject| subject.holding.is_some_and(|it| it.number == entry.author);
        entry.kind.is_valid_message() && (subjects.is_empty() || subjects.iter().any(is_by))
    };
    let start = match request.limit {
        Some(limit) => start_of_newest(&reader, limit, wanted)?,
        None => None,
    };
    for entry in reader.entries_after(start) {
        let entry = entry?;
        if wanted(&entry) {
            call.item(&message(&reader, entry.position)?)?;
        }
    }
    Ok(count(call))
}

/// The position after which the newest `limit` wanted entries lie.
fn start_of_newest(
    reader: &Reader,
    mut limit: u64,
    wanted: impl Fn(&Entry) -> bool,
) -> Result<Option<Position>, Damage> {
    let mut start = reader.last_position();
    while let Some(position) = start.filter(|_| limit > 0) {
        start = Position::new(position.get() - 1);
        let entry = reader.entry_after(start)?;
        limit -= u64::from(entry.is_some_and(|entry| entry.position == position && wanted(&entry)));
    }
    Ok(start)
}

pub(super) fn relate(call: &mut Call<'_>, request: api::Relate) -> Result<api::Related, Failure> {
    let (reader, [(name_a, of_a), (name_b, of_b)]) = name_two(call, &request.a, &request.b)?;
    let (a, b) = (name_a.find(&reader, &of_a)?, name_b.find(&reader, &of_b)?);
    Ok(api::Related::new(of_a.reference(a), history::relate(&reader, a, b)?, of_b.reference(b)))
}

pub(super) fn history(call: &mut Call<'_>, request: api::History) -> Result<api::Count, Failure> {
    let name = MessageName::parse(&request.message)?;
    let (reader, subjects) = snapshot(call, vec![name.author.clone()])?;
    let tip = name.find(&reader, &subjects[0])?;
    let limit = request.limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX);
    let newest_first = history::causal_history(&reader, [tip.position]).take(limit);
    let positions: PositionSet =
        newest_first.map(|entry| Ok(entry?.position)).collect::<Result<_, Damage>>()?;
    for position in positions.iter() {
        call.item(&message(&reader, position)?)?;
    }
    Ok(count(call))
}

pub(super) fn range(call: &mut Call<'_>, request: api::Range) -> Result<api::Count, Failure> {
    let (reader, _, [from, to]) = in_one_log(call, &request.from, &request.to)?;
    if let Some(to) = to {
        send_range(call, &reader, Range::between(&reader, from, to)?)?;
    }
    Ok(count(call))
}

pub(super) fn prefix(
    call: &mut Call<'_>,
    request: api::Prefix,
) -> Result<api::CommonPrefix, Failure> {
    let (reader, subject, [a, b]) = in_one_log(call, &request.a, &request.b)?;
    let prefix = chain::log_prefix(&reader, a, b)?.map(|link| subject.reference(link));
    Ok(record!(api::CommonPrefix { prefix }))
}

pub(super) fn impact(call: &mut Call<'_>, request: api::Impact) -> Result<api::Count, Failure> {
    let (reader, subject, ends) = call.context.engine.read(move |engine| {
        let ends: HashMap<_, _> =
            engine.replica().authors().map(|(log, it)| (it.number, log.seq())).collect();
        Ok((engine.disk.store.reader(), engine.subject(&request.author)?, ends))
    })?;
    if let Some(holding) = subject.holding.filter(|_| subject.log.is_forked()) {
        let mut impact = Impact::new(holding.number, subject.log.last());
        while let Some((entry, branches)) = impact.next(&reader)? {
            // All that is stored of an author up to its `last` is in its log.
            if ends.get(&entry.author).is_some_and(|end| entry.seq <= *end) {
                call.item(&api::Impacted::new(message(&reader, entry.position)?, branches))?;
            }
        }
    }
    Ok(count(call))
}

/// The journal, and the logs of some authors, as of one commit.
fn snapshot(call: &Call<'_>, authors: Vec<String>) -> Result<(Reader, Vec<Subject>), Failure> {
    call.context.engine.read(move |engine| {
        let subjects = authors.iter().map(|name| engine.subject(name)).collect::<Result<_, _>>()?;
        Ok((engine.disk.store.reader(), subjects))
    })
}

type Named = (MessageName, Subject);

fn name_two(call: &Call<'_>, a: &str, b: &str) -> Result<(Reader, [Named; 2]), Failure> {
    let (a, b) = (MessageName::parse(a)?, MessageName::parse(b)?);
    let (reader, subjects) = snapshot(call, vec![a.author.clone(), b.author.clone()])?;
    Ok((reader, [(a, subjects[0]), (b, subjects[1])]))
}

/// Two messages of one author, where seq 0 is the root.
fn in_one_log(
    call: &Call<'_>,
    a: &str,
    b: &str,
) -> Result<(Reader, Subject, [Option<Link>; 2]), Failure> {
    let (reader, [(a, subject), (b, other)]) = name_two(call, a, b)?;
    if subject.author() != other.author() {
        let message = "the two messages must be of one author; `relate` compares any two";
        return Err(refuse(ErrorCode::INVALID_PARAMS, message));
    }
    let find = |name: MessageName| (name.seq > 0).then(|| name.find(&reader, &subject)).transpose();
    let links = [find(a)?, find(b)?];
    Ok((reader, subject, links))
}

fn send_range(call: &mut Call<'_>, reader: &Reader, mut range: Range) -> Result<(), Failure> {
    while let Some(position) = range.next(reader)? {
        call.item(&message(reader, position)?)?;
    }
    Ok(())
}

pub(super) fn message(reader: &Reader, position: Position) -> Result<MessageRecord, Damage> {
    Ok(MessageRecord::new(&reader.message(position)?, reader.entry(position)?.id))
}

fn count(call: &Call<'_>) -> api::Count {
    record!(api::Count { count: call.items() })
}
