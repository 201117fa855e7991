//! Queries along one author's `prev` links: `≤log`, log history, ranges, LogPrefix and ForkProof.
//!
//! Beside `prev`, each entry has one `jump` to an earlier message of its chain. The distances
//! follow the skew-binary numbers (1, 1, 3, 1, 1, 3, 7, …; Myers, *An applicative random-access
//! stack*, 1983), so any ancestor is a logarithmic number of hops away, on every branch alike.
//!
//! A message whose jump is longer than 1 covers itself, the run that its `prev` covers, and the
//! equally long run before that.
//!
//! Rule M7 asks for the latest dependency on an author in a whole chain. So an entry with
//! dependencies has a list of the *latest* ones, into which it may merge the lists before it, and
//! points at the newest list that it has not merged. [`link`] keeps those lists few and short.
//!
//! `None` stands for ⊥, the root before the first message.

use std::{hash::BuildHasher, sync::Arc};

use foldhash::quality::FixedState;

use crate::{
    AuthorNumber, Damage, Dependencies, Entry, EntryKind, Journal, Link, MessageId, Position,
};

/// A message that is this near in its chain takes no more reads by links than by a shortcut.
const NEAR_MESSAGES: u64 = 2;

/// How far the message with this number jumps back.
fn jump_length(mut seq: u64) -> u64 {
    loop {
        let run = (1 << (seq + 1).ilog2()) - 1;
        if run == seq {
            return run;
        }
        seq -= run;
    }
}

fn follow(journal: &impl Journal, pointer: Option<Position>) -> Result<Entry, Damage> {
    journal.entry(require(pointer)?)
}

fn require(pointer: Option<Position>) -> Result<Position, Damage> {
    pointer.ok_or_else(|| Damage::new("a chain ends before its first message"))
}

pub(crate) fn seq_of(link: Option<Link>) -> u64 {
    link.map_or(0, |link| link.seq)
}

/// The message numbered `seq` in the log history of `tip`; `None` for 0 and past the tip.
pub fn ancestor(journal: &impl Journal, tip: Link, seq: u64) -> Result<Option<Link>, Damage> {
    if seq == 0 || seq >= tip.seq {
        return Ok((seq == tip.seq).then_some(tip));
    }
    Descent::new(tip, seq).finish(journal).map(Some)
}

/// The message with this number and id on an author's trunk, which ends at `tip`.
///
/// Links lead to a recent message without a read. An old one is looked for by its id first, which
/// costs the same however long the log is.
pub(crate) fn on_trunk(
    journal: &impl Journal,
    (author, tip): (AuthorNumber, Link),
    (seq, id): (u64, MessageId),
) -> Result<Option<Link>, Damage> {
    if seq == 0 || seq >= tip.seq {
        return Ok(((seq, id) == (tip.seq, tip.id)).then_some(tip));
    }
    let mut descent = Descent::new(tip, seq);
    while descent.distance() > 0 && !journal.is_distant(descent.position) {
        descent.hop(journal)?;
    }
    let is_it = |it: &Entry| (it.kind, it.author, it.seq) == (EntryKind::Trunk, author, seq);
    if descent.distance() > NEAR_MESSAGES
        && let Some(entry) = journal.shortcut(&id).filter(is_it)
    {
        return Ok(Some(entry.link()));
    }
    Ok(Some(descent.finish(journal)?).filter(|link| link.id == id))
}

/// The way back along a chain to the message that is numbered `goal`.
struct Descent {
    /// The message that it has come to, and has yet to read.
    position: Position,
    seq: u64,
    goal: u64,
}

impl Descent {
    fn new(tip: Link, goal: u64) -> Self {
        Self { position: tip.position, seq: tip.seq, goal }
    }

    fn distance(&self) -> u64 {
        self.seq - self.goal
    }

    fn hop(&mut self, journal: &impl Journal) -> Result<(), Damage> {
        let (entry, jump) = (self.read(journal)?, jump_length(self.seq));
        let (next, length) =
            if jump <= self.distance() { (entry.jump, jump) } else { (entry.prev, 1) };
        (self.position, self.seq) = (require(next)?, self.seq - length);
        Ok(())
    }

    fn finish(mut self, journal: &impl Journal) -> Result<Link, Damage> {
        while self.distance() > 0 {
            self.hop(journal)?;
        }
        Ok(self.read(journal)?.link())
    }

    fn read(&self, journal: &impl Journal) -> Result<Entry, Damage> {
        let skips =
            || Damage::new(format_args!("a chain skips a message at entry {}", self.position));
        Some(journal.entry(self.position)?).filter(|entry| entry.seq == self.seq).ok_or_else(skips)
    }
}

/// `a ≤log b`: whether `a` is `b` or one of its predecessors.
pub fn leq(journal: &impl Journal, a: Option<Link>, b: Option<Link>) -> Result<bool, Damage> {
    match (a, b) {
        (None, _) => Ok(true),
        (Some(_), None) => Ok(false),
        (Some(a), Some(b)) => Ok(ancestor(journal, b, a.seq)? == Some(a)),
    }
}

/// LogPrefix: the latest message that is in the log histories of both.
pub fn log_prefix(
    journal: &impl Journal,
    a: Option<Link>,
    b: Option<Link>,
) -> Result<Option<Link>, Damage> {
    let (Some(a), Some(b)) = (a, b) else { return Ok(None) };
    let seq = a.seq.min(b.seq);
    let level = |tip| Ok::<_, Damage>(ancestor(journal, tip, seq)?.map(|link| link.position));
    let (mut a, mut b) = (level(a)?, level(b)?);
    // Messages of one number jump equally far, so the two sides stay level.
    while a != b {
        let (x, y) = (follow(journal, a)?, follow(journal, b)?);
        (a, b) = if x.jump == y.jump { (x.prev, y.prev) } else { (x.jump, y.jump) };
    }
    a.map(|position| Ok(journal.entry(position)?.link())).transpose()
}

/// ForkProof: the first message of each branch, or `None` where `a` and `b` are on one chain.
pub fn fork_proof(journal: &impl Journal, a: Link, b: Link) -> Result<Option<[Link; 2]>, Damage> {
    let seq = seq_of(log_prefix(journal, Some(a), Some(b))?) + 1;
    Ok(ancestor(journal, a, seq)?.zip(ancestor(journal, b, seq)?).map(Into::into))
}

/// Part of a log history, oldest first, in logarithmic memory and about one read for each message.
///
/// It borrows no journal, so it can be put aside and resumed.
#[derive(Debug, Clone, Default)]
pub struct Range {
    after: u64,
    /// What is left, the oldest on top.
    stack: Vec<Step>,
}

#[derive(Debug, Clone, Copy)]
enum Step {
    /// All the messages that the one with this position and number covers.
    Run(Position, u64),
    Message(Position),
}

impl Range {
    /// The messages in the log history of `tip` whose numbers are above `after`.
    pub fn after(journal: &impl Journal, after: u64, tip: Link) -> Result<Self, Damage> {
        let mut stack = Vec::new();
        let (mut next, mut seq) = (Some(tip.position), tip.seq);
        while let Some(position) = next.filter(|_| seq > after) {
            stack.push(Step::Run(position, seq));
            seq -= jump_length(seq);
            next = if seq > after { journal.entry(position)?.jump } else { None };
        }
        Ok(Self { after, stack })
    }

    /// `]from, to]`: the log history of `to`, less that of `from`.
    pub fn between(journal: &impl Journal, from: Option<Link>, to: Link) -> Result<Self, Damage> {
        Self::after(journal, seq_of(log_prefix(journal, from, Some(to))?), to)
    }

    /// The position of the next message.
    pub fn next(&mut self, journal: &impl Journal) -> Result<Option<Position>, Damage> {
        loop {
            let (position, seq) = match self.stack.pop() {
                None => return Ok(None),
                Some(Step::Message(position)) => return Ok(Some(position)),
                Some(Step::Run(position, seq)) => (position, seq),
            };
            let half = jump_length(seq) / 2;
            if half == 0 || seq - 1 <= self.after {
                return Ok(Some(position));
            }
            let prev = follow(journal, journal.entry(position)?.prev)?;
            self.stack.extend([Step::Message(position), Step::Run(prev.position, seq - 1)]);
            let earlier = seq - 1 - half;
            if let Some(jump) = prev.jump.filter(|_| earlier > self.after) {
                self.stack.push(Step::Run(jump, earlier));
            }
        }
    }
}

/// The latest dependency on each of `authors` in the log history of `tip`.
pub fn latest_deps(
    journal: &impl Journal,
    tip: Option<Position>,
    authors: &[AuthorNumber],
) -> Result<Vec<Option<Position>>, Damage> {
    let mut found = vec![None; authors.len()];
    let mut next = tip;
    while let Some(position) = next.filter(|_| found.contains(&None)) {
        let entry = journal.entry(position)?;
        let run = entry.latest_deps();
        for (author, found) in authors.iter().zip(&mut found).filter(|(_, it)| it.is_none()) {
            *found = run.binary_search_by_key(author, |dep| dep.0).ok().map(|index| run[index].1);
        }
        next = entry.earlier;
    }
    Ok(found)
}

/// Completes the [bare](Entry::bare) entry of a message that has these dependencies.
///
/// On a trunk, lists merge like the digits of a binary counter. A look-up then reads a logarithmic
/// number of them, and a dependency is copied as often. That cost is paid once, by the trunk's own
/// messages. But an author can sign any number of rivals for the one place where a long merge is due.
/// So on a branch a message draws lots instead: its chance to merge `n` items is about twice its
/// number of dependencies over `n`. Both bounds then hold on average, whatever the branches' shape,
/// so long as authors do not know the `salt`.
pub fn link(
    journal: &impl Journal,
    entry: Entry,
    deps: Vec<Position>,
    salt: u64,
) -> Result<Entry, Damage> {
    if entry.kind != EntryKind::Branch {
        return link_merging(journal, entry, deps, |older, merged| {
            older.latest_deps().len().checked_ilog2() <= merged.checked_ilog2()
        });
    }
    let lot = (FixedState::with_seed(salt).hash_one(entry.id) >> 32) + 1;
    let mut allowance = ((2 * deps.len() as u64) << 32) / lot;
    link_merging(journal, entry, deps, |older, _| {
        let left = allowance.checked_sub(older.latest_deps().len() as u64);
        left.inspect(|left| allowance = *left).is_some()
    })
}

/// The same, where `merges` says whether to merge an older entry's list into one of some length.
pub(crate) fn link_merging(
    journal: &impl Journal,
    mut entry: Entry,
    direct: Vec<Position>,
    mut merges: impl FnMut(&Entry, usize) -> bool,
) -> Result<Entry, Damage> {
    let prev = entry.prev.map(|prev| journal.entry(prev)).transpose()?;
    let mut latest = Vec::with_capacity(direct.len());
    entry.depth = 1 + prev.as_ref().map_or(0, |prev| prev.depth);
    for position in &direct {
        let dep = journal.entry(*position)?;
        entry.depth = entry.depth.max(1 + dep.depth);
        latest.push((dep.author, dep.position));
    }
    latest.sort_unstable();

    if !entry.kind.is_valid_message() {
        latest.clear();
    } else if let Some(prev) = prev {
        let is_long = jump_length(entry.seq) > 1;
        entry.jump = if is_long { follow(journal, prev.jump)?.jump } else { entry.prev };
        entry.earlier = if prev.deps.is_some() { entry.prev } else { prev.earlier };
    }
    while let Some(position) = entry.earlier.filter(|_| !latest.is_empty()) {
        let older = journal.entry(position)?;
        if !merges(&older, latest.len()) {
            break;
        }
        latest.extend(older.latest_deps());
        // The sort is stable, so of each author the newest dependency comes first and stays.
        latest.sort_by_key(|dep| dep.0);
        latest.dedup_by_key(|dep| dep.0);
        entry.earlier = older.earlier;
    }
    latest.shrink_to_fit();
    entry.deps = (!direct.is_empty()).then(|| Arc::new(Dependencies { direct, latest }));
    Ok(entry)
}
