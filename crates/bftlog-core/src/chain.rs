//! Queries along one author's `prev` links: `≤log`, log history, ranges, LogPrefix and ForkProof.
//!
//! Beside `prev`, each entry has one `jump` to an earlier message of its chain. The distances
//! follow the skew-binary numbers (1, 1, 3, 1, 1, 3, 7, …; Myers, *An applicative random-access
//! stack*, 1983), so any ancestor is a logarithmic number of hops away, on every branch alike.
//!
//! A message whose jump is longer than 1 covers itself, the run that its `prev` covers, and the
//! equally long run before that. Each entry also lists the latest dependencies within its run, so
//! the same hops answer rule M7.
//!
//! `None` stands for ⊥, the root before the first message.

use std::sync::Arc;

use crate::{AuthorNumber, Damage, Dependencies, Entry, Journal, Link, Position};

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
    journal.entry(pointer.ok_or_else(|| Damage::new("a chain ends before its first message"))?)
}

pub(crate) fn seq_of(link: Option<Link>) -> u64 {
    link.map_or(0, |link| link.seq)
}

/// The message numbered `seq` in the log history of `tip`; `None` for 0 and past the tip.
pub fn ancestor(journal: &impl Journal, tip: Link, seq: u64) -> Result<Option<Link>, Damage> {
    if seq == 0 || seq >= tip.seq {
        return Ok((seq == tip.seq).then_some(tip));
    }
    let mut entry = journal.entry(tip.position)?;
    for _ in seq..tip.seq {
        let overshoots = entry.seq.saturating_sub(jump_length(entry.seq)) < seq;
        entry = follow(journal, if overshoots { entry.prev } else { entry.jump })?;
        if entry.seq == seq {
            return Ok(Some(entry.link()));
        }
    }
    Err(Damage::new(format_args!("the chain of entry {} skips a message", tip.position)))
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
        next = entry.jump;
    }
    Ok(found)
}

/// The `jump` and `deps` of the entry for a valid message with these parents.
pub(crate) fn extend(
    journal: &impl Journal,
    prev: Option<Link>,
    deps: &[(AuthorNumber, Link)],
) -> Result<(Option<Position>, Option<Arc<Dependencies>>), Damage> {
    let mut latest: Vec<_> = deps.iter().map(|(author, dep)| (*author, dep.position)).collect();
    let mut jump = prev.map(|prev| prev.position);
    if jump_length(seq_of(prev) + 1) > 1 {
        for _ in 0..2 {
            let run = follow(journal, jump)?;
            latest.extend(run.latest_deps());
            jump = run.jump;
        }
    }
    // The sort is stable, so of each author the newest dependency comes first and stays.
    latest.sort_by_key(|dep| dep.0);
    latest.dedup_by_key(|dep| dep.0);
    latest.shrink_to_fit();
    let direct = deps.iter().map(|(_, dep)| dep.position).collect();
    Ok((jump, (!latest.is_empty()).then(|| Arc::new(Dependencies { direct, latest }))))
}
