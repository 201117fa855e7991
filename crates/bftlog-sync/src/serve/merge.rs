//! The messages of many chains, in the order of the journal.
//!
//! A chain links backwards, so following it forwards means looking far ahead, into parts of the
//! store that are not due for a long time. Where the wanted messages make up much of a stretch of
//! the journal, as in a first sync, it is cheaper to *sweep*: to read that stretch from end to end
//! and pass over the rest.

use std::{cmp::Reverse, collections::BinaryHeap};

use bftlog_core::{
    AuthorNumber, Damage, EntryKind, Holding, Journal, Link, Position, chain::Range,
};
use bytes::Bytes;
use foldhash::HashMap;

use crate::session::Shared;

/// Finding a chain's place takes a few dozen reads, so other work gets a turn after this many.
pub(super) const CHAINS_PER_STEP: usize = 2048;
/// A sweep pays while it reads no more than this many entries for each message.
const SWEEP_READS: u64 = 4;
/// A sweep that falls this many reads behind that pace gives way to following the chains.
const SWEEP_SLACK: u64 = 16_384;

/// What is left to send of one chain.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    author: AuthorNumber,
    after: u64,
    end: Link,
    /// A position before its first message, if its author has no other chain.
    floor: Option<u64>,
}

impl Run {
    /// The messages after `base`, up to and including `end`.
    pub(super) fn new(holding: &Holding, base: Option<Link>, end: Link) -> Self {
        let floor = base.map_or(holding.number.get() - 1, |base| base.position.get());
        let (after, floor) =
            (base.map_or(0, |it| it.seq), (!holding.has_branches).then_some(floor));
        Self { author: holding.number, after, end, floor }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Range(usize),
    Sweep(AuthorNumber),
}

#[derive(Debug, Default)]
pub(super) struct Merge {
    sweep: Sweep,
    /// Runs whose chains are to be followed. Nothing is sent until all have their ranges.
    unopened: Vec<Run>,
    ranges: Vec<Range>,
    /// The next message of the sweep, and of each range, that has one.
    heads: BinaryHeap<Reverse<(Position, Source)>>,
}

impl Merge {
    pub(super) fn new(shared: &mut Shared, journal: &impl Journal, mut runs: Vec<Run>) -> Self {
        let sweep = Sweep::take_from(&mut runs);
        let mut merge = Self { sweep, unopened: runs, ..Self::default() };
        merge.advance_sweep(shared, journal);
        merge
    }

    pub(super) fn is_done(&self) -> bool {
        self.heads.is_empty() && self.unopened.is_empty()
    }

    /// Does one step of what must come before the next message. Returns whether that was all.
    pub(super) fn prepare(&mut self, shared: &mut Shared, journal: &impl Journal) -> bool {
        for run in self.unopened.split_off(self.unopened.len().saturating_sub(CHAINS_PER_STEP)) {
            let range = shared.readable(Range::after(journal, run.after, run.end));
            self.ranges.push(range.unwrap_or_default());
            self.advance_range(shared, journal, self.ranges.len() - 1);
        }
        self.unopened.is_empty()
    }

    /// The next message, if it is prepared and has at most `room` bytes.
    ///
    /// A run that meets damage just ends. The neighbour gets the rest elsewhere.
    pub(super) fn next(
        &mut self,
        shared: &mut Shared,
        journal: &impl Journal,
        room: usize,
    ) -> Option<Bytes> {
        loop {
            let Reverse((position, source)) =
                *self.heads.peek().filter(|_| self.unopened.is_empty())?;
            let body = shared.readable(journal.body(position));
            if body.as_ref().is_some_and(|body| body.len() > room) {
                return None;
            }
            self.heads.pop();
            match source {
                Source::Range(index) if body.is_some() => {
                    self.advance_range(shared, journal, index)
                }
                Source::Range(_) => {}
                Source::Sweep(author) => {
                    if body.is_none() {
                        self.sweep.runs.remove(&author);
                    }
                    self.advance_sweep(shared, journal);
                }
            }
            if body.is_some() {
                return body;
            }
        }
    }

    fn advance_range(&mut self, shared: &mut Shared, journal: &impl Journal, index: usize) {
        match shared.readable(self.ranges[index].next(journal)).flatten() {
            Some(position) => self.heads.push(Reverse((position, Source::Range(index)))),
            None => self.ranges[index] = Range::default(),
        }
    }

    /// Chains lead past long stretches of other logs, and past damage to entries that are not theirs.
    fn advance_sweep(&mut self, shared: &mut Shared, journal: &impl Journal) {
        match shared.readable(self.sweep.next(journal)).flatten() {
            Some((position, author)) => self.heads.push(Reverse((position, Source::Sweep(author)))),
            None => self.unopened.extend(self.sweep.runs.drain().map(|(_, run)| run)),
        }
    }
}

#[derive(Debug, Default)]
struct Sweep {
    cursor: Option<Position>,
    runs: HashMap<AuthorNumber, Run>,
    /// The reads that messages have not made up for.
    debt: u64,
}

impl Sweep {
    /// Takes over the runs that can be swept, if that pays.
    fn take_from(runs: &mut Vec<Run>) -> Self {
        let (mut floor, mut ceiling, mut messages) = (u64::MAX, 0, 0);
        for (run, run_floor) in runs.iter().filter_map(|run| Some((run, run.floor?))) {
            (floor, ceiling) = (floor.min(run_floor), ceiling.max(run.end.position.get()));
            messages += run.end.seq - run.after;
        }
        let pays = ceiling.saturating_sub(floor) <= SWEEP_READS * messages;
        let taken = runs.extract_if(.., |run| pays && run.floor.is_some());
        let runs = taken.map(|run| (run.author, run)).collect();
        Self { cursor: Position::new(floor), runs, debt: 0 }
    }

    /// `None` at the end, and once it no longer pays.
    fn next(&mut self, journal: &impl Journal) -> Result<Option<(Position, AuthorNumber)>, Damage> {
        while !self.runs.is_empty()
            && self.debt < SWEEP_SLACK
            && let Some(entry) = journal.entry_after(self.cursor)?
        {
            (self.cursor, self.debt) = (Some(entry.position), self.debt + 1);
            if let Some(run) = self.runs.get_mut(&entry.author)
                && (entry.kind, entry.seq) == (EntryKind::Trunk, run.after + 1)
            {
                run.after = entry.seq;
                if run.after == run.end.seq {
                    self.runs.remove(&entry.author);
                }
                self.debt = self.debt.saturating_sub(SWEEP_READS);
                return Ok(Some((entry.position, entry.author)));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests;
