//! Methods on the local names of authors.

use std::ops::Bound::{Excluded, Unbounded};

use bftlog_client::{Author, ErrorCode, api};

use super::call::Call;
use crate::{
    error::{Failure, refuse},
    names::{self, LocalNames},
};

pub(super) fn name(call: &mut Call<'_>, request: api::Name) -> Result<api::Named, Failure> {
    call.context.engine.read(move |engine| {
        let (author, name) = (engine.find_author(&request.author)?, request.name.trim());
        let keys = engine.disk.keys.further_names();
        if keys.author(name) != Some(author) {
            names::check_unused(name, keys, &LocalNames::default())
                .map_err(|cause| refuse(ErrorCode::CONFLICT, cause))?;
        }
        engine.disk.names.set(&engine.disk.home, author, Some(name))?;
        Ok(record!(api::Named { author, name: name.into() }))
    })
}

pub(super) fn unname(call: &mut Call<'_>, request: api::Unname) -> Result<api::Named, Failure> {
    call.context.engine.read(move |engine| {
        let author = engine.find_author(&request.author)?;
        let name = engine.disk.names.set(&engine.disk.home, author, None)?.ok_or_else(|| {
            let message = format_args!("{author:.8} has no name; `bftlog names` lists who has");
            refuse(ErrorCode::NOT_FOUND, message)
        })?;
        Ok(record!(api::Named { author, name }))
    })
}

pub(super) fn names(call: &mut Call<'_>, _: api::Names) -> Result<api::Count, Failure> {
    let (start, room) = (call.after::<Author>()?.map_or(Unbounded, Excluded), call.room());
    let names: Vec<_> = call.context.engine.read(move |engine| {
        let names = engine.disk.names.all().range((start, Unbounded)).take(room);
        Ok(names.map(|(&author, name)| record!(api::Named { author, name: name.into() })).collect())
    })?;
    names.iter().try_for_each(|named| call.item(named.author, named))?;
    Ok(call.count())
}
