//! `frontier` and `forks`.

use anyhow::Result;
use bftlog_client::{Author, Client, LogRecord, Phase, api, rpc::Streaming};

use crate::{
    context::Context,
    output::{self, Column, Names, Output, Span, Table, short},
};

pub(crate) fn frontier(context: &Context, out: &mut Output) -> Result<()> {
    let mut client = context.connect_to_print(out)?;
    let me = client.status()?.author;
    if list(&mut client, &api::Frontier::default(), me, out)? == 0 && !out.is_json() {
        output::note("there are no logs yet; start yours with `bftlog append TEXT`");
    }
    Ok(())
}

pub(crate) fn forks(context: &Context, out: &mut Output) -> Result<()> {
    let mut client = context.connect_to_print(out)?;
    let status = client.status()?;
    let forked = list(&mut client, &api::Forks::default(), status.author, out)?;
    out.flush()?;
    for author in &status.offline_proofs {
        output::note(format_args!(
            "{} has forked, by an offline proof whose ancestry is not stored; \
             see `bftlog proof {author}`",
            out.names.author(*author)
        ));
    }
    if forked == 0 && status.offline_proofs.is_empty() && !out.is_json() {
        output::note("no log is forked");
    }
    Ok(())
}

/// Prints logs, and returns their number.
fn list(
    client: &mut Client,
    method: &impl Streaming<Item = LogRecord, Output = api::Count>,
    me: Author,
    out: &mut Output,
) -> Result<u64> {
    let mut table = Table::new([
        Column::new("AUTHOR", 13.max(out.names.widest() + 5)),
        Column::new("PHASE", 7),
        Column::new("SEQ", 7),
        Column::new("LAST", 8),
        Column::new("", 0),
    ]);
    let listed = out.stream(client, method, |out, log| {
        let author = out.names.author(log.author) + if log.author == me { " (me)" } else { "" };
        let last = log.last.map_or("-".into(), short);
        let cells =
            [Span::plain(author), phase(log), Span::plain(log.seq), Span::dim(last), blame(log)];
        table.row(out, cells)
    })?;
    Ok(listed.count)
}

pub(super) fn phase(log: &LogRecord) -> Span {
    match log.phase {
        Phase::Growing => Span::good("growing"),
        Phase::Forked => Span::bad("forked"),
    }
}

/// What the log holds against its author.
pub(super) fn blame(log: &LogRecord) -> Span {
    match (&log.forks[..], log.invalid) {
        ([a, b], _) => Span::bad(format_args!("witnesses {} {}", short(a), short(b))),
        (_, Some(id)) => Span::doubtful(format_args!("evidence {}", short(id))),
        _ => Span::default(),
    }
}

/// `AUTHOR forked after message SEQ`.
pub(super) fn fork_sentence(log: &LogRecord, names: &Names) -> String {
    let author = names.author(log.author);
    match log.seq {
        0 => format!("{author} forked at its first message"),
        seq => format!("{author} forked after message {seq}"),
    }
}
