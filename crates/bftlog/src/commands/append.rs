//! `append`.

mod batches;
mod feed;
mod lines;
mod printer;
mod recipients;
mod rules;

use std::{
    ffi::OsString,
    io::{self, IsTerminal},
    os::unix::ffi::OsStringExt,
    time::Duration,
};

use anyhow::{Context as _, Result, bail, ensure};
use bftlog_client::{Payload, api};

use self::{
    printer::Printer,
    recipients::Recipients,
    rules::{Room, Rules},
};
use super::settle::{QuorumArg, Settler};
use crate::{
    context::Context,
    input::Input,
    output::{self, Output, reference},
};

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("bookmarked")
    .multiple(true)
    .requires_all(["lines", "file"])
    .conflicts_with_all(["text", "idempotency_key", "expected_seq"]))]
#[command(group = clap::ArgGroup::new("settling").multiple(true).args(["settle", "quorum"]))]
pub(crate) struct Args {
    /// The payload [default: standard input, byte for byte]
    #[arg(conflicts_with_all = ["file", "lines"])]
    text: Option<OsString>,
    /// Read this file in place of standard input
    #[arg(long, value_hint = clap::ValueHint::FilePath)]
    file: Option<Input>,
    /// Make a message of each line of the input that is not blank
    #[arg(long)]
    lines: bool,
    /// Depend on this message, or on this author's newest; may be repeated
    #[arg(long = "dep", value_name = "AUTHOR|REF")]
    deps: Vec<String>,
    /// Depend on every other growing log that moved since it was last named
    #[arg(long)]
    dep_all: bool,
    /// Make a retry safe: the same input with the same key is written only once
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
    /// Refuse unless the first message gets this seq
    #[arg(long, value_name = "SEQ")]
    expected_seq: Option<u64>,
    /// Sign with this own key, from `bftlog key add`
    #[arg(long = "as", value_name = "NAME")]
    signer: Option<String>,
    #[command(flatten)]
    to: Recipients,
    /// Return only once the messages are settled; --quorum implies it
    #[arg(long)]
    settle: bool,
    #[command(flatten)]
    quorum: QuorumArg,
    /// With --settle, fail if a stored message takes longer than this to settle, such as 30s
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration, requires = "settling")]
    wait: Option<Duration>,
    #[command(flatten, next_help_heading = "With --lines")]
    rules: Rules,
    #[command(flatten, next_help_heading = "With --lines")]
    feed: feed::Args,
}

pub(crate) fn run(mut args: Args, context: &Context, out: &mut Output) -> Result<()> {
    // Nobody should type a message only to hear that no node runs. The connection is not kept,
    // because the node drops a client that is silent for long.
    if !args.feed.follow {
        drop(context.connect()?);
    }
    let may_end_in_text = args.text.is_none() && args.file.is_none() && !args.lines;
    if may_end_in_text {
        args.text = args.to.take_text(context)?;
    }
    let mut request = api::Append::default();
    (request.deps, request.dep_all) = (args.deps, args.dep_all);
    (request.idempotency_key, request.expected_seq) = (args.idempotency_key, args.expected_seq);
    (request.signer, request.to) = (args.signer, args.to.to_parameter()?);
    args.rules.room = Room::in_payloads_of(&request);
    let settler = (args.settle || args.quorum.is_given())
        .then(|| Settler::new(&args.quorum, args.wait, args.feed.follow, context))
        .transpose()?;
    let input = args.file.unwrap_or(Input::Stdin);
    if args.feed.is_wanted() {
        let Input::File(path) = &input else {
            bail!("standard input cannot be resumed or followed; give --file a path");
        };
        let (printer, home) = (Printer::new(settler), context.home()?);
        return feed::append(&request, path, &args.feed, args.rules, printer, home.path(), out);
    } else if args.lines {
        return lines::append(&request, &input, args.rules, Printer::new(settler), context, out);
    }

    let is_from_input = args.text.is_none();
    let payload = match args.text {
        Some(text) => text.into_vec(),
        None => read(&input, args.rules.room)?,
    };
    if let Some(word) = args.to.trailing_word().filter(|_| may_end_in_text && is_from_input) {
        ensure!(
            !payload.is_empty(),
            "{word:?} was taken for a recipient, and standard input is empty; if it is the text, \
             put it before --to"
        );
    }
    request.payloads = vec![Payload(payload.into())];
    let appended = match context.connect()?.call(&request) {
        Err(error) if error.is_in_doubt() => {
            return Err(error).context("the message may or may not be stored, so see `bftlog log`");
        }
        answer => answer?,
    };
    appended.messages.iter().try_for_each(|message| {
        settler.iter().try_for_each(|settler| settler.wait_for(message.reference()))?;
        let done = printer::what_was_done(settler.as_ref());
        out.result(message, format_args!("{done} {}", reference(message.reference())))
    })
}

fn read(input: &Input, room: Room) -> Result<Vec<u8>> {
    if matches!(input, Input::Stdin) && io::stdin().is_terminal() {
        output::note("type the payload, and end it with Ctrl-D");
    }
    input.bytes(room.bytes())?.with_context(|| {
        format!("{input} is larger than the {room} that a payload can hold; split it up")
    })
}
