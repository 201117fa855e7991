//! `proof`, and what `verify` says of one.

use anyhow::Result;
use bftlog_client::{Proof, api};
use serde_json::json;

use crate::{
    context::Context,
    output::{Output, Span},
};

pub(crate) fn proof(author: &str, context: &Context, out: &mut Output) -> Result<()> {
    out.json(&context.connect()?.call(&api::GetProof::new(author))?)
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
