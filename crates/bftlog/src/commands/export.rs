//! `export`.

use anyhow::Result;
use bftlog_client::api;
use bftlog_core::json::BundleHeader;

use crate::{
    context::Context,
    output::{Meter, Output},
    verbatim::Verbatim,
};

pub(crate) fn run(context: &Context, out: &mut Output) -> Result<()> {
    let mut client = context.connect()?;
    out.json(&BundleHeader::new(&client.status()?.network))?;
    let meter = if out.is_terminal() { Meter::hidden() } else { Meter::new("exporting") };
    client.on_progress(meter.handler());
    client.stream(&Verbatim(api::Export::default()))?.try_for_each(|message| out.json(&message?))
}
