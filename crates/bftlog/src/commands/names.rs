//! `name` and `names`.

use anyhow::Result;
use bftlog_client::api;

use crate::{
    context::Context,
    output::{self, Column, Output, Span, Table, short},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A key, a unique prefix of one, its present name, or `me`
    author: String,
    /// What to call the author on this node
    #[arg(required_unless_present = "remove")]
    name: Option<String>,
    /// Take the author's name away
    #[arg(long, conflicts_with = "name")]
    remove: bool,
}

pub(crate) fn name(args: Args, context: &Context, out: &mut Output) -> Result<()> {
    let mut client = context.connect()?;
    let (named, verb) = match args.name {
        Some(name) => (client.call(&api::Name::new(args.author, name))?, "is now"),
        None => (client.call(&api::Unname::new(args.author))?, "is no longer"),
    };
    out.result(&named, format_args!("{} {verb} called {}", short(named.author), named.name))
}

pub(crate) fn names(context: &Context, out: &mut Output) -> Result<()> {
    let mut names = Vec::new();
    out.stream(&mut context.connect()?, &api::Names::default(), |_, named| {
        names.push((named.name.clone(), named.author));
        Ok(())
    })?;
    if names.is_empty() && !out.is_json() {
        output::note("no author has a name yet; give one with `bftlog name AUTHOR NAME`");
    }
    names.sort_unstable();
    let rows = names.into_iter().map(|(name, author)| [Span::dim(author), Span::plain(name)]);
    let columns = [Column::new("AUTHOR", 0).shrinking(1, 9), Column::new("NAME", 14)];
    Table::new(columns).print(out, rows.collect())
}
