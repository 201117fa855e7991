//! `proof` and `verify`.

use anyhow::{Context as _, Result};
use bftlog_client::{Proof, api};
use bftlog_core::limits::MAX_SMALL_FILE_BYTES;
use serde_json::json;

use crate::{
    context::Context,
    input::Input,
    output::{Output, Span},
};

#[derive(Debug, clap::Args)]
pub(crate) struct VerifyArgs {
    /// The proof, or `-` for standard input
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: Input,
}

pub(crate) fn proof(author: &str, context: &Context, out: &mut Output) -> Result<()> {
    out.json(&context.connect()?.call(&api::GetProof::new(author))?)
}

pub(crate) fn verify(VerifyArgs { file }: &VerifyArgs, out: &mut Output) -> Result<()> {
    let proof =
        Proof::from_json(&file.text(MAX_SMALL_FILE_BYTES)?).with_context(|| file.to_string())?;
    print_verdict(&proof, out)
}

/// Says what a checked proof shows.
pub(super) fn print_verdict(proof: &Proof, out: &mut Output) -> Result<()> {
    let (author, seq, network) = (proof.author(), proof.seq(), proof.network().name());
    if out.is_json() {
        let forks = proof.ids();
        return out
            .json(&json!({"author": author, "seq": seq, "network": network, "forks": forks}));
    }
    out.line([Span::good("The proof holds: "), Span::plain("one author signed both messages.")])?;
    out.field("author", [Span::bold(author)])?;
    out.field("network", [Span::plain(network)])?;
    out.field("seq", [Span::plain(seq)])?;
    out.field("witnesses", proof.ids().map(Span::plain))
}
