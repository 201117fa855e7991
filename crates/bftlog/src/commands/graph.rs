//! `graph`.

mod dot;
mod lanes;
mod model;
mod terminal;

use anyhow::Result;
use bftlog_client::{Client, api};

use self::model::{Graph, Node};
use crate::{
    context::Context,
    output::{self, Output, count},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Draw only these authors [default: all]
    #[arg(value_name = "AUTHOR")]
    authors: Vec<String>,
    /// Draw only this many of the most recently stored messages
    #[arg(long, short = 'n', value_name = "N", default_value_t = 10_000)]
    limit: u64,
    /// Give every message a line of its own
    #[arg(long)]
    no_fold: bool,
    /// Print the graph for Graphviz
    #[arg(long)]
    dot: bool,
}

pub(crate) fn run(args: Args, context: &Context, out: &mut Output) -> Result<()> {
    let mut method = api::Messages::default();
    (method.authors, method.limit) = (args.authors, Some(args.limit));
    let mut graph = load(&mut context.connect_to_print(out)?, &method)?;
    let loaded = graph.messages();
    if !args.no_fold {
        graph.fold();
    }
    let nodes = graph.into_sorted();
    if args.dot {
        dot::print(&nodes, out)?;
    } else if out.is_json() {
        nodes.iter().try_for_each(|node| out.json(node))?;
    } else {
        terminal::print(&nodes, out)?;
    }
    out.flush()?;
    if loaded == args.limit {
        let newest = count(loaded, "message");
        output::note(format_args!("only the newest {newest} can be seen; --limit shows more"));
    }
    Ok(())
}

/// Draws all that a node holds, which must be little.
pub(super) fn draw_all(client: &mut Client, out: &mut Output) -> Result<()> {
    let mut graph = load(client, &api::Messages::default())?;
    graph.fold();
    terminal::print(&graph.into_sorted(), out)
}

fn load(client: &mut Client, method: &api::Messages) -> Result<Graph> {
    let nodes = client.stream(method)?.map(|message| message.map(|it| Node::new(&it)));
    let mut graph = Graph::new(nodes.collect::<Result<Vec<_>, _>>()?);
    // Asked for second, so that every fork among the messages is known.
    for log in client.stream(&api::Forks::default())? {
        graph.mark_fork(&log?);
    }
    Ok(graph)
}
