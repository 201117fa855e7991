//! Logs by author, both hashed and in order.
//!
//! Each message that is admitted looks its log up several times, and a search tree alone is slow at that.

use std::{
    collections::{BTreeMap, hash_map::Entry},
    mem,
    ops::RangeBounds,
};

use foldhash::HashMap;

use crate::{Author, Log};

/// Both maps give an author's index in `logs`.
#[derive(Debug, Clone, Default)]
pub(crate) struct LogTable {
    logs: Vec<Log>,
    hashed: HashMap<Author, usize>,
    ordered: BTreeMap<Author, usize>,
}

impl LogTable {
    pub(crate) fn get(&self, author: &Author) -> Option<&Log> {
        self.hashed.get(author).map(|index| &self.logs[*index])
    }

    /// Ascending by author.
    pub(crate) fn all(&self) -> impl ExactSizeIterator<Item = &Log> {
        self.ordered.values().map(|index| &self.logs[*index])
    }

    /// Ascending by author.
    pub(crate) fn range(
        &self,
        authors: impl RangeBounds<Author>,
    ) -> impl Iterator<Item = &Log> + Clone {
        self.ordered.range(authors).map(|(_, index)| &self.logs[*index])
    }

    /// Returns the log that its author had before.
    pub(crate) fn insert(&mut self, log: Log) -> Option<Log> {
        match self.hashed.entry(log.author()) {
            Entry::Occupied(index) => Some(mem::replace(&mut self.logs[*index.get()], log)),
            Entry::Vacant(index) => {
                self.ordered.insert(log.author(), *index.insert(self.logs.len()));
                self.logs.push(log);
                None
            }
        }
    }

    pub(crate) fn remove(&mut self, author: &Author) -> Option<Log> {
        let index = self.hashed.remove(author)?;
        self.ordered.remove(author);
        let removed = self.logs.swap_remove(index);
        if let Some(moved) = self.logs.get(index) {
            self.hashed.insert(moved.author(), index);
            self.ordered.insert(moved.author(), index);
        }
        Some(removed)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::{Link, MessageId, Position};

    #[test]
    fn it_equals_an_ordered_map_after_any_changes() {
        let (mut random, mut table) = (SmallRng::seed_from_u64(1), LogTable::default());
        let mut model = BTreeMap::new();
        for seq in 1..2000 {
            let [author, other] =
                [(); 2].map(|()| Author::from_bytes([random.random_range(0..24); 32]));
            if random.random() {
                let last = Link { position: Position::MIN, seq, id: MessageId::NONE };
                let log = Log::growing(author, Some(last), None);
                assert_eq!(table.insert(log), model.insert(author, log));
            } else {
                assert_eq!(table.remove(&author), model.remove(&author));
            }
            assert_eq!(table.get(&other), model.get(&other));
            assert!(table.all().eq(model.values()));
            assert!(table.range(other..).eq(model.range(other..).map(|(_, log)| log)));
        }
    }
}
