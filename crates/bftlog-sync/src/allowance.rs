//! How many better witnesses, or better evidence, a neighbour is asked for in one round.
//!
//! A faulty author can release ever smaller ids. This bounds what that makes a node store.

use bftlog_core::Author;
use foldhash::HashMap;

use crate::limits::REFINEMENTS_PER_ROUND;

/// What has been spent in this round. It names only authors whose logs are held.
#[derive(Debug, Default)]
pub(crate) struct Allowance(HashMap<Author, u8>);

impl Allowance {
    /// Takes one from what is left for an author. False if nothing is.
    pub(crate) fn spend(&mut self, author: Author) -> bool {
        let spent = self.0.entry(author).or_default();
        let is_covered = *spent < REFINEMENTS_PER_ROUND;
        *spent += u8::from(is_covered);
        is_covered
    }
}
