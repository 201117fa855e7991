//! The paper's queries: `relate`, `history`, `range` and `prefix`.

use anyhow::Result;
use bftlog_client::{MessageRecord, Relation, api, rpc::Streaming};

use crate::{
    context::Context,
    output::{MessageTable, Output},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Pair {
    /// The first message: an id or 8 digits of one, or AUTHOR:SEQ
    #[arg(value_name = "REF")]
    a: String,
    /// The second message
    #[arg(value_name = "REF")]
    b: String,
}

#[derive(Debug, clap::Args)]
pub(crate) struct HistoryArgs {
    /// The message: an id or 8 digits of one, or AUTHOR:SEQ
    #[arg(value_name = "REF")]
    message: String,
    /// Print only this many of the most recently stored
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<u64>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct RangeArgs {
    /// The message to start after; AUTHOR:0 is the root
    from: String,
    /// The message to end with
    to: String,
}

pub(crate) fn relate(Pair { a, b }: Pair, context: &Context, out: &mut Output) -> Result<()> {
    let related = context.connect_to_print(out)?.call(&api::Relate::new(a, b))?;
    let relation = match related.relation {
        Relation::Before => "before",
        Relation::After => "after",
        Relation::Concurrent => "concurrent with",
        Relation::Same => "the same as",
    };
    let (a, b) = (out.names.reference(related.a), out.names.reference(related.b));
    out.result(&related, format_args!("{a} is {relation} {b}"))
}

pub(crate) fn history(args: HistoryArgs, context: &Context, out: &mut Output) -> Result<()> {
    let mut method = api::History::new(args.message);
    method.limit = args.limit;
    list(&method, context, out)
}

pub(crate) fn range(args: RangeArgs, context: &Context, out: &mut Output) -> Result<()> {
    list(&api::Range::new(args.from, args.to), context, out)
}

pub(crate) fn prefix(Pair { a, b }: Pair, context: &Context, out: &mut Output) -> Result<()> {
    let common = context.connect_to_print(out)?.call(&api::Prefix::new(a, b))?;
    let prefix = common.prefix.map(|prefix| out.names.reference(prefix));
    out.result(&common, prefix.as_deref().unwrap_or("none: they share no message"))
}

fn list(
    method: &impl Streaming<Item = MessageRecord, Output = api::Count>,
    context: &Context,
    out: &mut Output,
) -> Result<()> {
    let mut client = context.connect_to_print(out)?;
    let mut table = MessageTable::new(out);
    out.stream(&mut client, method, |out, message| table.row(out, message)).map(drop)
}
