//! `key`.

use anyhow::Result;
use bftlog_client::api;
use bftlog_core::limits::MAX_SMALL_FILE_BYTES;
use bftlog_node::keys;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::status::signing;
use crate::{
    context::Context,
    input::Input,
    output::{self, Output, Span, count, preview, reference},
};

const PAYLOAD_COLUMNS: usize = 60;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Show the public key, and whether the node will sign
    Show,
    /// Print the secret key, for a backup or a move
    Export,
    /// Take over an exported key, while the node is stopped
    Import {
        /// The exported key, or `-` for standard input
        #[arg(value_hint = clap::ValueHint::FilePath)]
        file: Input,
        /// Retire the home's present key, which is kept
        #[arg(long)]
        replace: bool,
    },
    /// Start a fresh log under a new key, and keep the old key
    New,
    /// Let the node sign again after a restore or a move
    Confirm {
        /// Confirm although no neighbour was heard, one has not finished, or a later message is known
        #[arg(long)]
        force: bool,
    },
}

/// What `key export --json` prints.
#[derive(Serialize, Deserialize)]
struct Exported {
    key: String,
}

pub(crate) fn run(command: Command, context: &Context, out: &mut Output) -> Result<()> {
    let home = context.home()?;
    let key = match command {
        Command::Show => match context.connect_if_running()? {
            Some(mut client) => client.call(&api::ShowKey::default())?,
            None => {
                let key = keys::show(&home)?;
                if key.signing == api::Signing::Ready && !out.is_json() {
                    output::note(
                        "no node is running; a start also checks the store, as for a fork",
                    );
                }
                key
            }
        },
        Command::New => match context.connect_if_running()? {
            Some(mut client) => client.call(&api::NewKey::default())?,
            None => keys::new(&home)?,
        },
        Command::Import { file, replace } => {
            let text = Zeroizing::new(file.text(MAX_SMALL_FILE_BYTES)?);
            let in_json = serde_json::from_str(&text).map(|it: Exported| Zeroizing::new(it.key));
            keys::import(&home, &in_json.unwrap_or(text), replace)?
        }
        Command::Export => return export(&keys::export(&home)?, out),
        Command::Confirm { force } => return confirm(force, context, out),
    };
    if out.is_json() {
        return out.json(&key);
    }
    out.field("author", [Span::bold(key.author)])?;
    out.field("signing", signing(key.signing, key.reason))?;
    out.field("retired", key.retired.iter().map(Span::plain))
}

fn export(text: &str, out: &mut Output) -> Result<()> {
    if out.is_json() {
        return out.json(&Exported { key: text.into() });
    }
    if out.is_terminal() {
        output::warning("keep this secret; if two nodes sign with it, the log forks for good");
    }
    text.lines().try_for_each(|line| out.text(line))
}

fn confirm(force: bool, context: &Context, out: &mut Output) -> Result<()> {
    let mut method = api::ConfirmKey::default();
    method.force = force;
    let confirmed = context.connect()?.call(&method)?;
    if out.is_json() {
        return out.json(&confirmed);
    }
    let api::Confirmed { newest, heard, agree, .. } = confirmed;
    let next = newest.as_ref().map_or(0, |message| message.seq) + 1;
    let newest = newest.map_or("none".into(), |message| {
        let payload = preview(&message.payload, PAYLOAD_COLUMNS);
        format!("{}  {payload}", reference(message.reference()))
    });
    let style = if agree == heard && heard > 0 { Span::good } else { Span::doubtful };
    out.field("newest", [Span::plain(newest)])?;
    out.field("agreed by", [style(format!("{agree} of {}", count(heard, "neighbour")))])?;
    out.field("signing", [Span::good(format_args!("ready; the next message is number {next}"))])
}
