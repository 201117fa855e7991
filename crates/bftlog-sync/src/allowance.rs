//! How many better witnesses, or better evidence, a neighbour may deliver in one round.
//!
//! A faulty author can release ever smaller ids. This bounds what that makes a node store.

use bftlog_core::Author;
use foldhash::HashMap;

/// Enough to replace both witnesses of a fork.
const MESSAGES_PER_ROUND: u8 = 2;

/// What has been spent in this round. It names only authors whose logs are held.
#[derive(Debug, Default)]
pub(crate) struct Allowance(HashMap<Author, u8>);

impl Allowance {
    pub(crate) fn covers(&self, author: &Author) -> bool {
        self.0.get(author).is_none_or(|spent| *spent < MESSAGES_PER_ROUND)
    }

    pub(crate) fn spend(&mut self, author: Author) {
        *self.0.entry(author).or_default() += 1;
    }
}
