//! Cursors: positions in the journal, in a form that a client can keep.

use bftlog_client::ErrorCode;
use bftlog_core::{Damage, Entry, Journal, Position};
use bftlog_store::Reader;

use crate::error::{Failure, refuse};

pub(super) fn at_end(reader: &Reader) -> Result<String, Damage> {
    at(reader, reader.last_position())
}

/// The store's epoch, the position, and the start of the id there. With the id, a store that was
/// restored from a backup and has since used the position again is not taken for the same.
pub(super) fn after(reader: &Reader, entry: &Entry) -> String {
    format!("{:08x}-{}-{:.8}", reader.epoch(), entry.position, entry.id)
}

pub(super) fn at(reader: &Reader, position: Option<Position>) -> Result<String, Damage> {
    let number = position.map_or(0, Position::get);
    let entry = reader.entry_after(Position::new(number.saturating_sub(1)))?;
    Ok(match entry.filter(|entry| Some(entry.position) == position) {
        Some(entry) => after(reader, &entry),
        None => format!("{:08x}-{number}", reader.epoch()),
    })
}

/// The cursor after the first `count` of the events that come before an entry's own event.
pub(super) fn within(reader: &Reader, entry: &Entry, count: usize) -> Result<String, Damage> {
    Ok(format!("{}.{count}", at(reader, Position::new(entry.position.get() - 1))?))
}

/// Takes apart what [`within`] has made. Any other cursor has a count of 0.
pub(super) fn split(cursor: &str) -> (&str, usize) {
    let parts = cursor.split_once('.').and_then(|(at, count)| Some((at, count.parse().ok()?)));
    parts.unwrap_or((cursor, 0))
}

/// The position of a cursor, if it is of this store.
pub(super) fn parse(reader: &Reader, cursor: &str) -> Result<Option<Position>, Failure> {
    let Some(position) = cursor.split('-').nth(1).and_then(|it| it.parse().ok()).map(Position::new)
    else {
        let message =
            format_args!("{cursor:.64?} is not a cursor; give an event's cursor, `start` or `now`");
        return Err(refuse(ErrorCode::BAD_CURSOR, message));
    };
    // If the entry has been compacted away, its id is no longer there to compare.
    let ours = at(reader, position)?;
    let agrees =
        cursor == ours || cursor.strip_prefix(&ours).is_some_and(|rest| rest.starts_with('-'));
    if agrees && position <= reader.last_position() {
        return Ok(position);
    }
    let message = "the cursor is of another store, or this one has been repaired or restored since; \
                   subscribe from `start`";
    Err(refuse(ErrorCode::BAD_CURSOR, message))
}
