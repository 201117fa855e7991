//! The store as of one commit, from which a request reads its messages.

use std::collections::HashMap;

use bftlog_client::{Author, MessageRecord, Standing};
use bftlog_core::{Damage, Entry, EntryKind, Journal, Log, LogState, Message, Position, codec};
use bftlog_store::Reader;

use crate::engine::Engine;

/// A journal, and where its forked logs end.
pub(super) struct Snapshot {
    pub(super) reader: Reader,
    /// The seq of each fork point.
    forks: HashMap<Author, u64>,
}

impl Snapshot {
    /// For messages of any author.
    pub(super) fn of_all(engine: &Engine) -> Self {
        Self::of_logs(engine, engine.replica().forked_logs(..))
    }

    /// For messages of these logs' authors only, which spares a look at every other fork.
    pub(super) fn of_logs<'a>(engine: &Engine, logs: impl IntoIterator<Item = &'a Log>) -> Self {
        let forked = logs.into_iter().filter(|log| log.is_forked());
        let forks = forked.map(|log| (log.author(), log.seq())).collect();
        Self { reader: engine.disk.store.reader(), forks }
    }

    /// Lets go of the journal, waits for a later one, and reads the forks from what that has gained.
    ///
    /// A journal that was kept during the wait would keep the files that compaction has replaced.
    pub(super) fn renew<E: From<Damage>>(
        self,
        wait: impl FnOnce(Option<Position>) -> Result<Reader, E>,
    ) -> Result<Self, E> {
        let Self { reader, mut forks } = self;
        let end = { reader }.last_position();
        let reader = wait(end)?;
        for entry in reader.entries_after(end) {
            if let Some(log) = fork_at(&reader, &entry?)? {
                forks.insert(log.author, log.seq);
            }
        }
        Ok(Self { reader, forks })
    }

    /// The message at a position, with its standing and its time of arrival.
    pub(super) fn message(&self, position: Position) -> Result<MessageRecord, Damage> {
        self.describe(&self.reader.entry(position)?, &self.reader.message(position)?)
    }

    /// The same for a message that has been read already.
    pub(super) fn describe(
        &self,
        entry: &Entry,
        message: &Message,
    ) -> Result<MessageRecord, Damage> {
        let mut record = MessageRecord::new(message, entry.id);
        record.received_at = self.reader.received_at(entry.position)?;
        // Up to a fork point an author has one chain, so the seq tells where a message stands.
        record.standing = Some(match self.forks.get(&record.author) {
            _ if entry.kind == EntryKind::Evidence => Standing::Dead,
            Some(fork_point) if entry.seq > *fork_point => Standing::Dead,
            Some(fork_point) if entry.seq == *fork_point => Standing::ForkPoint,
            _ => Standing::Live,
        });
        Ok(record)
    }
}

/// The log as it was after a fork, if the entry is the note of one.
pub(super) fn fork_at(reader: &Reader, entry: &Entry) -> Result<Option<LogState>, Damage> {
    let decode = || codec::decode(&reader.body(entry.position)?).map_err(Damage::new);
    (entry.kind == EntryKind::Fork).then(decode).transpose()
}
