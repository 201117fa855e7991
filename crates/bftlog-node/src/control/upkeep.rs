//! Methods that look after the store.

use bftlog_client::api;

use super::call::Call;
use crate::{error::Failure, maintenance};

pub(super) fn check(call: &mut Call<'_>, _: api::Check) -> Result<api::Checked, Failure> {
    let (reader, authors) = call.context.engine.read(|engine| {
        Ok((engine.disk.store.reader_from_disk(), engine.replica().authors().collect::<Vec<_>>()))
    })?;
    let (verifier, mut listening) = (&call.context.verifier, Ok(()));
    let (checked, damage) = maintenance::examine(&reader, authors, verifier, |progress| {
        listening = call.progress(progress.done, progress.total);
        listening.is_ok()
    });
    listening?;
    damage.into_iter().for_each(|damage| call.report_damage(damage));
    Ok(checked)
}

pub(super) fn compact(call: &mut Call<'_>, _: api::Compact) -> Result<api::Compacted, Failure> {
    let mut compacted = call.context.engine.read(|engine| engine.compact())?;
    // The old volumes go with the last snapshot of them, which the engine gives up after the job.
    compacted.disk_bytes_after =
        call.context.engine.read(|engine| Ok(engine.disk.store.disk_bytes()?))?;
    Ok(compacted)
}
