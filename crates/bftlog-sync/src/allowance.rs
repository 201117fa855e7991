//! How many better witnesses, or better evidence, a neighbour may deliver in one round.
//!
//! A faulty author can release ever smaller ids. This bounds what that makes a node store.

use bftlog_core::{Author, limits::REFINEMENTS_PER_ROUND};
use foldhash::HashMap;

/// What has been spent in this round. It names only authors whose logs are held.
#[derive(Debug, Default)]
pub(crate) struct Allowance(HashMap<Author, u8>);

impl Allowance {
    pub(crate) fn covers(&self, author: &Author) -> bool {
        self.0.get(author).is_none_or(|spent| *spent < REFINEMENTS_PER_ROUND)
    }

    pub(crate) fn spend(&mut self, author: Author) {
        *self.0.entry(author).or_default() += 1;
    }
}
