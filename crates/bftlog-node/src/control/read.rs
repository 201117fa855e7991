//! Methods that list logs, look messages up and query the graph, each on a snapshot of its own.

use std::{
    collections::{HashMap, HashSet},
    ops::Bound::{self, Excluded, Unbounded},
};

use bftlog_client::{Author, ErrorCode, LogRecord, MessageRecord, Proof, api};
use bftlog_core::{
    Damage, Entry, Journal, Link, Log, Position, Replica,
    chain::{self, Range},
    history::{self, Impact, PositionSet},
};
use bftlog_store::{DiskJournal, Reader};

use super::{call::Call, opener::Opener, snapshot::Snapshot};
use crate::{
    engine::Engine,
    error::{Failure, refuse},
    names::{MessageName, Subject},
};

pub(super) fn frontier(call: &mut Call<'_>, _: api::Frontier) -> Result<api::Count, Failure> {
    send_logs(call, |replica, authors| Box::new(replica.frontier().range(authors)))
}

pub(super) fn forks(call: &mut Call<'_>, _: api::Forks) -> Result<api::Count, Failure> {
    send_logs(call, |replica, authors| Box::new(replica.forked_logs(authors)))
}

/// The logs that a method lists, out of a range of authors.
type Listing = fn(
    &Replica<DiskJournal>,
    (Bound<Author>, Bound<Author>),
) -> Box<dyn Iterator<Item = &Log> + '_>;

fn send_logs(call: &mut Call<'_>, list: Listing) -> Result<api::Count, Failure> {
    let (start, room) = (call.after::<Author>()?.map_or(Unbounded, Excluded), call.room());
    let logs: Vec<_> = call.context.engine.read(move |engine| {
        Ok(list(engine.replica(), (start, Unbounded)).take(room).map(Log::state).collect())
    })?;
    logs.into_iter().try_for_each(|state| call.item(state.author, &LogRecord::from(state)))?;
    Ok(call.count())
}

pub(super) fn state(call: &mut Call<'_>, request: api::State) -> Result<LogRecord, Failure> {
    call.context.engine.read(move |engine| Ok(engine.subject(&request.author)?.log.state().into()))
}

pub(super) fn show(call: &mut Call<'_>, request: api::Show) -> Result<MessageRecord, Failure> {
    let opener = Opener::asked_for(call, request.open, request.open_as)?;
    let (snapshot, [name]) = name_messages(call, [request.message])?;
    let link = name.evidence().map_or_else(|| name.find(&snapshot.reader), Ok)?;
    let mut message = snapshot.message(link.position)?;
    opener.into_iter().try_for_each(|mut opener| opener.fill_in(call, &mut message))?;
    Ok(message)
}

pub(super) fn proof(call: &mut Call<'_>, request: api::GetProof) -> Result<Proof, Failure> {
    call.context.engine.read(move |engine| {
        let author = engine.find_author(&request.author)?;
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
    let roots = logs.iter().flat_map(Log::roots).map(|it| it.position);
    let positions = unsent_history(call, &reader, roots, None)?;
    let total = call.items().saturating_add(positions.count());
    for position in positions.iter() {
        // A bundle holds the messages alone, and nothing of this node's view of them.
        let message = MessageRecord::new(&reader.message(position)?, reader.entry(position)?.id);
        call.item(position, &message)?;
        call.progress(call.items(), Some(total))?;
    }
    let logs = logs.iter().filter(|_| request.logs).map(|log| log.state().into()).collect();
    Ok(record!(api::Exported { count: total, logs }))
}

pub(super) fn messages(call: &mut Call<'_>, request: api::Messages) -> Result<api::Count, Failure> {
    let name = |engine: &Engine, name: String| Ok(engine.subject(&name)?.author());
    let authors: HashSet<_> = call.context.engine.read_each(request.authors, name)?;
    let is_for_all = authors.is_empty();
    let (snapshot, numbers): (_, HashSet<_>) = call.context.engine.read(move |engine| {
        let numbers = authors.iter().filter_map(|it| Some(engine.replica().holding(it)?.number));
        Ok((Snapshot::of_all(engine), numbers.collect()))
    })?;
    let reader = &snapshot.reader;
    let wanted = |entry: &Entry| {
        entry.kind.is_valid_message() && (is_for_all || numbers.contains(&entry.author))
    };
    let start = match (call.after()?, request.limit) {
        (None, Some(limit)) => start_of_newest(reader, limit, wanted)?,
        (after, _) => after,
    };
    for entry in reader.entries_after(start) {
        let entry = entry?;
        if request.limit.is_some_and(|limit| call.items() >= limit) {
            break;
        } else if wanted(&entry) {
            call.item(entry.position, &snapshot.message(entry.position)?)?;
        }
    }
    Ok(call.count())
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
    let (Snapshot { reader, .. }, [of_a, of_b]) = name_messages(call, [request.a, request.b])?;
    let (a, b) = (of_a.find(&reader)?, of_b.find(&reader)?);
    let relation = history::relate(&reader, a, b)?;
    Ok(api::Related::new(of_a.subject.reference(a), relation, of_b.subject.reference(b)))
}

pub(super) fn history(call: &mut Call<'_>, request: api::History) -> Result<api::Count, Failure> {
    let (snapshot, name) = call.context.engine.read(move |engine| {
        Ok((Snapshot::of_all(engine), MessageName::read(&engine.directory(), &request.message)?))
    })?;
    let tip = name.find(&snapshot.reader)?.position;
    for position in unsent_history(call, &snapshot.reader, [tip], request.limit)?.iter() {
        call.item(position, &snapshot.message(position)?)?;
    }
    Ok(call.count())
}

/// The newest `limit` messages in the causal history of `tips`, less those of earlier pages.
fn unsent_history(
    call: &Call<'_>,
    reader: &Reader,
    tips: impl IntoIterator<Item = Position>,
    limit: Option<u64>,
) -> Result<PositionSet, Failure> {
    let after = call.after::<Position>()?;
    let limit = limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX);
    let newest_first = history::causal_history(reader, tips).take(limit).map(|it| Ok(it?.position));
    newest_first.take_while(|it| !matches!(it, Ok(position) if Some(*position) <= after)).collect()
}

pub(super) fn range(call: &mut Call<'_>, request: api::Range) -> Result<api::Count, Failure> {
    let (snapshot, _, [from, to]) = in_one_log(call, request.from, request.to)?;
    if let Some(end) = to {
        let reader = &snapshot.reader;
        let mut range = match call.after()? {
            Some(seq) => Range::after(reader, seq, end)?,
            None => Range::between(reader, from, end)?,
        };
        while let Some(position) = range.next(reader)? {
            let message = snapshot.message(position)?;
            call.item(message.seq, &message)?;
        }
    }
    Ok(call.count())
}

pub(super) fn prefix(
    call: &mut Call<'_>,
    request: api::Prefix,
) -> Result<api::CommonPrefix, Failure> {
    let (Snapshot { reader, .. }, subject, [a, b]) = in_one_log(call, request.a, request.b)?;
    let prefix = chain::log_prefix(&reader, a, b)?.map(|link| subject.reference(link));
    Ok(record!(api::CommonPrefix { prefix }))
}

pub(super) fn impact(call: &mut Call<'_>, request: api::Impact) -> Result<api::Count, Failure> {
    let (snapshot, subject, ends) = call.context.engine.read(move |engine| {
        let ends: HashMap<_, _> =
            engine.replica().authors().map(|(log, it)| (it.number, log.seq())).collect();
        Ok((Snapshot::of_all(engine), engine.subject(&request.author)?, ends))
    })?;
    if let Some(holding) = subject.holding.filter(|_| subject.log.is_forked()) {
        let after = call.after::<Position>()?;
        let mut impact = Impact::new(holding.number, subject.log.last());
        while let Some((entry, branches)) = impact.next(&snapshot.reader)? {
            // All that is stored of an author up to its `last` is in its log.
            let is_in_log = ends.get(&entry.author).is_some_and(|end| entry.seq <= *end);
            if is_in_log && Some(entry.position) > after {
                let impacted = api::Impacted::new(snapshot.message(entry.position)?, branches);
                call.item(entry.position, &impacted)?;
            }
        }
    }
    Ok(call.count())
}

/// The journal, and the places of some messages in their logs, as of one commit.
fn name_messages<const N: usize>(
    call: &Call<'_>,
    texts: [String; N],
) -> Result<(Snapshot, [MessageName; N]), Failure> {
    call.context.engine.read(move |engine| {
        let names = texts.iter().map(|text| MessageName::read(&engine.directory(), text));
        let names: Vec<MessageName> = names.collect::<Result<_, _>>()?;
        let snapshot = Snapshot::of_logs(engine, names.iter().map(|name| &name.subject.log));
        Ok((snapshot, names.try_into().expect("one for each text")))
    })
}

/// Two messages of one author, where seq 0 is the root.
fn in_one_log(
    call: &Call<'_>,
    a: String,
    b: String,
) -> Result<(Snapshot, Subject, [Option<Link>; 2]), Failure> {
    let (snapshot, [a, b]) = name_messages(call, [a, b])?;
    if a.subject.author() != b.subject.author() {
        let message = "the two messages must be of one author; `relate` compares any two";
        return Err(refuse(ErrorCode::INVALID_PARAMS, message));
    }
    let find = |name: &MessageName| (name.seq > 0).then(|| name.find(&snapshot.reader)).transpose();
    let links = [find(&a)?, find(&b)?];
    Ok((snapshot, a.subject, links))
}
