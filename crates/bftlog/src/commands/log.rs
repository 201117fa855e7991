//! `log`.

use anyhow::{Result, bail};
use bftlog_client::{
    Author, Client, ErrorCode, LogRecord, MessageRecord, Phase,
    api::{self, Event},
};

use super::frontier::fork_sentence;
use crate::{
    context::Context,
    output::{self, MessageTable, Output},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A key, a unique prefix of one, or `me`
    #[arg(default_value = "me")]
    author: String,
    /// Begin with this message
    #[arg(long, value_name = "SEQ")]
    from: Option<u64>,
    /// End with this message
    #[arg(long, value_name = "SEQ")]
    to: Option<u64>,
    /// Print at most this many messages, from the start of the range
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<u64>,
    /// Go on printing as the log grows, and fail if it forks
    #[arg(long, short)]
    follow: bool,
    /// Print only the payloads, byte for byte, each with a newline
    #[arg(long)]
    payload: bool,
}

pub(crate) fn run(args: &Args, context: &Context, out: &mut Output) -> Result<()> {
    let mut client = context.connect_to_print(out)?;
    let mut method = api::Log::new(&args.author);
    (method.from, method.to, method.limit) = (args.from, args.to, args.limit);
    let next = args.from.unwrap_or(1).max(1);
    let mut printer = Printer { args, table: MessageTable::new(out), next, printed: 0 };

    // A whole key can be followed before any of its log has come.
    let may_wait = args.follow && args.author.parse::<Author>().is_ok();
    let before = may_wait.then(|| cursor_now(&mut client)).transpose()?;
    let mut messages = client.stream(&method)?;
    for message in messages.by_ref() {
        match message {
            Err(error) if may_wait && error.code() == Some(ErrorCode::NOT_FOUND) => {}
            message => printer.print(out, &message?)?,
        }
    }
    let cursor = messages.output().map(|end| end.cursor.clone()).or(before).unwrap_or_default();
    out.flush()?;

    if args.follow && !printer.is_done() {
        return follow(&mut client, &cursor, printer, out);
    }
    if let Some(log) = forked(&mut client, &args.author)?.filter(|_| !out.is_json()) {
        output::note(format_args!("{}, so the log ends there", fork_sentence(&log, &out.names)));
    }
    Ok(())
}

fn cursor_now(client: &mut Client) -> Result<String> {
    let mut method = api::Subscribe::default();
    method.until_now = true;
    Ok(client.call(&method)?.cursor)
}

fn follow(client: &mut Client, cursor: &str, mut printer: Printer, out: &mut Output) -> Result<()> {
    let author = &printer.args.author;
    let fail = |log, out: &Output| {
        bail!("{}; what follows is dead, and the log is over", fork_sentence(&log, &out.names))
    };
    if let Some(log) = forked(client, author)? {
        return fail(log, out);
    }
    output::exit_when_reader_leaves();
    let mut method = api::Subscribe::after(cursor);
    method.authors = vec![author.clone()];
    let mut notices = client.stream(&method)?;
    while !printer.is_done()
        && let Some(notice) = notices.next()
    {
        match notice?.event {
            // A message for a place that is taken is a witness, and its fork comes next.
            Event::Message { message } if message.seq == printer.next => {
                printer.print(out, &message)?;
            }
            Event::Fork { log } => return fail(log, out),
            _ => {}
        }
        if !notices.has_buffered() {
            out.flush()?;
        }
    }
    Ok(())
}

/// The author's log, if it is forked.
fn forked(client: &mut Client, author: &str) -> Result<Option<LogRecord>> {
    match client.call(&api::State::new(author)) {
        Err(error) if error.code() == Some(ErrorCode::NOT_FOUND) => Ok(None),
        log => Ok(Some(log?).filter(|log| log.phase == Phase::Forked)),
    }
}

struct Printer<'a> {
    args: &'a Args,
    table: MessageTable,
    /// The seq that is due.
    next: u64,
    printed: u64,
}

impl Printer<'_> {
    fn print(&mut self, out: &mut Output, message: &MessageRecord) -> Result<()> {
        (self.next, self.printed) = (message.seq + 1, self.printed + 1);
        if out.is_json() {
            out.json(message)
        } else if self.args.payload {
            out.payload(&message.payload)?;
            out.raw(b"\n")
        } else {
            self.table.row(out, message)
        }
    }

    fn is_done(&self) -> bool {
        self.args.to.is_some_and(|to| self.next > to) || self.args.limit == Some(self.printed)
    }
}
