//! `status` and `stop`.

use anyhow::Result;
use bftlog_client::api::{self, Signing};
use bytesize::ByteSize;

use crate::{
    context::Context,
    output::{Output, Span, count},
};

pub(crate) fn status(context: &Context, out: &mut Output) -> Result<()> {
    let mut client = context.connect()?;
    let status = client.status()?;
    if out.is_json() {
        return out.json(&status);
    }
    let reason = match status.signing {
        Signing::Ready => None,
        _ => client.call(&api::ShowKey::default())?.reason,
    };
    let is_warned = |reason: &String| status.warnings.iter().any(|it| it.contains(reason));
    let reason = reason.filter(|reason| !is_warned(reason));
    let store = if status.store == "ok" { Span::good("ok") } else { Span::bad(&status.store) };
    let messages = format!("{} ({})", status.messages, ByteSize(status.bytes));

    out.field("author", [Span::bold(status.author)])?;
    out.field("seq", [Span::plain(status.seq)])?;
    out.field("signing", signing(status.signing, reason))?;
    let keys = format_args!("{} ({} will not sign)", status.keys, status.held_keys);
    out.field("keys", (status.keys > 1).then(|| Span::plain(keys)))?;
    out.field("notary", status.notary.map(Span::bold))?;
    out.field("notaries", status.notaries.iter().map(notary))?;
    out.field("network", [Span::plain(&status.network)])?;
    out.field("peer id", [Span::plain(&status.peer_id)])?;
    out.field("listen", status.listen.iter().map(Span::plain))?;
    out.field("http", status.http.iter().map(Span::plain))?;
    out.field("reachability", [Span::plain(&status.reachability)])?;
    out.field("neighbours", [Span::plain(status.peers)])?;
    out.field("logs", [Span::plain(format_args!("{} ({} forked)", status.logs, status.forked))])?;
    out.field("offline proof", status.offline_proofs.iter().map(Span::bad))?;
    out.field("messages", [Span::plain(messages)])?;
    out.field("digest", [Span::plain(status.digest)])?;
    out.field("store", [store])?;
    out.field("version", [Span::plain(&status.version)])?;
    out.field("warning", status.warnings.iter().map(Span::doubtful))
}

fn notary(state: &api::NotaryState) -> Span {
    let api::NotaryState { notary, forked, lag_messages, lag_seconds, .. } = state;
    if *forked {
        Span::bad(format_args!("{notary:.8} has forked"))
    } else if *lag_messages > 0 {
        let behind = count(*lag_messages, "message");
        Span::doubtful(format_args!("{notary:.8} is behind by {behind}, for {lag_seconds} s"))
    } else {
        Span::good(format_args!("{notary:.8} is up to date"))
    }
}

/// Whether the node will sign, and if not, why.
pub(super) fn signing(state: Signing, reason: Option<String>) -> impl Iterator<Item = Span> {
    let state = match state {
        Signing::Ready => Span::good("ready"),
        Signing::Starting => Span::doubtful("in a moment"),
        Signing::Recovering => Span::bad("refused until `bftlog key confirm`"),
        Signing::KeyInUse => Span::bad("refused: the key is in use elsewhere"),
        Signing::Forked => Span::bad("refused: the log is forked"),
        _ => Span::bad("refused"),
    };
    [state].into_iter().chain(reason.map(Span::plain))
}

pub(crate) fn stop(context: &Context, out: &mut Output) -> Result<()> {
    context.connect()?.stop()?;
    out.result(&api::Stopped::default(), "stopped")
}
