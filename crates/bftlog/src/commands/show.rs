//! `show`.

use anyhow::Result;
use bftlog_client::{MessageRecord, Reference, api};

use crate::{
    context::Context,
    output::{Output, Span, as_text, count},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// AUTHOR:SEQ, or AUTHOR:SEQ:ID to pick a branch
    #[arg(value_name = "REF")]
    message: String,
    /// Print only the payload, byte for byte
    #[arg(long)]
    payload: bool,
}

pub(crate) fn run(args: &Args, context: &Context, out: &mut Output) -> Result<()> {
    let message = context.connect_to_print(out)?.call(&api::Show::new(&args.message))?;
    if out.is_json() {
        out.json(&message)
    } else if args.payload {
        out.payload(&message.payload)?;
        if out.is_terminal() { out.text("") } else { Ok(()) }
    } else {
        describe(&message, out)
    }
}

fn describe(message: &MessageRecord, out: &mut Output) -> Result<()> {
    out.field("author", [Span::plain(out.names.beside(message.author, message.author))])?;
    out.field("seq", [Span::plain(message.seq)])?;
    out.field("id", [Span::bold(message.id)])?;
    out.field("prev", message.prev.map(Span::plain))?;
    let dep =
        |dep: &Reference| Span::plain(out.names.beside(format_args!("{dep:.16}"), dep.author));
    out.field("deps", message.deps.iter().map(dep).collect::<Vec<_>>())?;
    out.field("signature", [Span::dim(message.signature)])?;
    out.field("payload hash", [Span::dim(message.payload_hash)])?;
    out.field("payload size", [Span::plain(count(message.payload_len.into(), "byte"))])?;
    match as_text(&message.payload) {
        // Every line is indented, so that none can pass for a field.
        Some(text) => out.field("payload", text.split_terminator('\n').map(Span::plain)),
        None => out.field("payload", [Span::dim("binary data; save it with --payload")]),
    }
}
