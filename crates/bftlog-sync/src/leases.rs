//! Which neighbour each log is being fetched from, so that nothing is downloaded twice.

use std::collections::BTreeSet;

use bftlog_core::Author;
use foldhash::HashMap;

use crate::NeighbourId;

#[derive(Debug, Default)]
pub(crate) struct Leases {
    holders: HashMap<Author, NeighbourId>,
    /// Holders that keep another neighbour waiting. Only these are ever made to yield.
    contested: BTreeSet<NeighbourId>,
    /// Counts the releases that someone was waiting for.
    releases: u64,
}

impl Leases {
    /// Whether nobody is fetching this log. If somebody is, they now keep the asker waiting.
    pub(crate) fn ask_for(&mut self, author: &Author) -> bool {
        let holder = self.holders.get(author);
        self.contested.extend(holder);
        holder.is_none()
    }

    pub(crate) fn take(&mut self, holder: NeighbourId, authors: impl Iterator<Item = Author>) {
        self.holders.extend(authors.map(|author| (author, holder)));
    }

    pub(crate) fn release(&mut self, holder: NeighbourId, authors: impl Iterator<Item = Author>) {
        for author in authors {
            if self.holders.get(&author) == Some(&holder) {
                self.holders.remove(&author);
            }
        }
        self.releases += u64::from(self.contested.remove(&holder));
    }

    pub(crate) fn is_contested(&self, holder: NeighbourId) -> bool {
        self.contested.contains(&holder)
    }

    /// Changes whenever a waiting neighbour should look again.
    pub(crate) fn releases(&self) -> u64 {
        self.releases
    }
}
