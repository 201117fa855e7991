//! `check` and `compact`.

use anyhow::{Result, ensure};
use bftlog_client::api;
use bftlog_node::maintenance;
use bytesize::ByteSize;

use crate::{
    context::Context,
    output::{Meter, Output, Span, count},
};

#[derive(Debug, clap::Args)]
pub(crate) struct CheckArgs {
    /// Keep what is sound and set the damaged store aside, while the node is stopped
    #[arg(long)]
    repair: bool,
}

pub(crate) fn check(args: &CheckArgs, context: &Context, out: &mut Output) -> Result<()> {
    let meter = Meter::new("checking");
    let checked = if args.repair {
        maintenance::repair(&context.home()?, meter.handler())?
    } else if let Some(mut client) = context.connect_if_running()? {
        client.on_progress(meter.handler());
        client.call(&api::Check::default())?
    } else {
        maintenance::check(&context.home()?, meter.handler())?
    };
    drop(meter);

    if out.is_json() {
        out.json(&checked)?
    } else {
        describe(&checked, out)?
    }
    ensure!(
        args.repair || checked.problems.is_empty(),
        "the store is damaged; with the node stopped, run `bftlog check --repair`"
    );
    Ok(())
}

fn describe(checked: &api::Checked, out: &mut Output) -> Result<()> {
    let sound = format!("{} in {}", count(checked.messages, "message"), count(checked.logs, "log"));
    out.field("sound", [Span::good(sound)])?;
    out.field("damaged", checked.problems.iter().map(Span::bad))?;
    let (kept, dropped) = (count(checked.messages, "message"), checked.dropped);
    if checked.set_aside.is_some() {
        out.field("repair", [Span::plain(format!("kept {kept} and dropped {dropped}"))])?;
    } else if !checked.problems.is_empty() {
        out.field("repair", [Span::plain(format!("will keep {kept} and drop {dropped}"))])?;
    }
    if checked.waiting > 0 {
        let waiting = format!(
            "{} of those kept; they rest on a lost message, and come back as soon as it does",
            checked.waiting
        );
        out.field("waiting", [Span::plain(waiting)])?;
    }
    if let Some(path) = &checked.set_aside {
        let next = "start the node, then run `bftlog sync` and `bftlog key confirm`";
        out.field("set aside", [Span::plain(path)])?;
        out.field("next", [Span::plain(next)])?;
    }
    Ok(())
}

pub(crate) fn compact(context: &Context, out: &mut Output) -> Result<()> {
    let compacted = context.connect()?.call(&api::Compact::default())?;
    let dropped = count(compacted.dropped, "message");
    let [before, after] = [compacted.disk_bytes_before, compacted.disk_bytes_after].map(ByteSize);
    out.result(
        &compacted,
        format_args!("dropped {dropped}; the store went from {before} to {after}"),
    )
}
