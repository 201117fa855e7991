//! Methods on the node's own keys. Confirming one waits for neighbours, and is in `sync`.

use bftlog_client::api;

use super::call::Call;
use crate::error::Failure;

pub(super) fn show(call: &mut Call<'_>, request: api::ShowKey) -> Result<api::Key, Failure> {
    call.context.engine.read(move |engine| engine.key(engine.own_key(request.signer.as_deref())?))
}

pub(super) fn list(call: &mut Call<'_>, _: api::ListKeys) -> Result<api::Count, Failure> {
    // A page's key is plain text, and a name may be any.
    let after =
        call.after::<String>()?.and_then(|it| String::from_utf8(hex::decode(it).ok()?).ok());
    let room = call.room();
    let keys = call.context.engine.read(move |engine| engine.keys(after.as_deref(), room))?;
    keys.iter().try_for_each(|key| call.item(hex::encode(&key.name), key))?;
    Ok(call.count())
}

pub(super) fn add(call: &mut Call<'_>, request: api::AddKey) -> Result<api::Key, Failure> {
    call.context.engine.read(move |engine| engine.add_key(request.name.trim()))
}

pub(super) fn new(call: &mut Call<'_>, request: api::NewKey) -> Result<api::Key, Failure> {
    call.context
        .engine
        .read(move |engine| engine.replace_key(engine.own_key(request.signer.as_deref())?))
}
