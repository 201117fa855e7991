//! `web`.

use anyhow::{Context as _, Result};
use bftlog_client::Client;
use bftlog_node::Home;
use serde_json::json;

use crate::{context::Context, output::Output};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Give the link the token that cannot sign or change anything
    #[arg(long)]
    read_only: bool,
}

pub(crate) fn run(args: &Args, context: &Context, out: &mut Output) -> Result<()> {
    let url = link(&context.home()?, args.read_only)?;
    out.result(&json!({ "url": url }), &url)
}

/// The token is in the link's fragment, which a browser sends to no server and so to no log.
pub(super) fn link(home: &Home, read_only: bool) -> Result<String> {
    let base = Client::connect(home.path())?.status()?.http.context(
        "the node serves no HTTP; start it with `--http 127.0.0.1:8654`, or set `http = true` in \
         config.toml",
    )?;
    Ok(format!("{base}/#token={}", home.http_token(read_only)?))
}
