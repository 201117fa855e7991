//! Queries on the whole graph: happens-before, concurrency, causal history and a fork's impact.
//!
//! A parent always stands before its child in the journal. So a walk from newest to oldest meets
//! each message once, and can stop at the oldest position that matters to the question.

use std::ops::Range;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::{AuthorNumber, Damage, Entry, Journal, Link, MessageId, Position, chain};

/// A set of positions, at one bit each.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct PositionSet(Vec<u64>);

impl PositionSet {
    /// Adds a position.
    pub fn insert(&mut self, position: Position) {
        let (word, bit) = Self::locate(position);
        if self.0.len() <= word {
            self.0.resize(word + 1, 0);
        }
        self.0[word] |= bit;
    }

    /// Whether the position is in the set.
    pub fn contains(&self, position: Position) -> bool {
        let (word, bit) = Self::locate(position);
        self.0.get(word).is_some_and(|word| word & bit != 0)
    }

    /// Whether any number of a range is a position in the set.
    pub fn any_in(&self, range: Range<u64>) -> bool {
        let end = range.end.min(64 * self.0.len() as u64);
        (range.start..end).filter_map(Position::new).any(|position| self.contains(position))
    }

    /// How many positions there are.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// The positions in ascending order, which is a causal order.
    pub fn iter(&self) -> impl Iterator<Item = Position> {
        let words = (0..).step_by(64).zip(&self.0).filter(|(_, word)| **word != 0);
        words.flat_map(|(base, word)| {
            let bits = (0..64).filter(move |bit| word >> bit & 1 == 1);
            bits.filter_map(move |bit| Position::new(base + bit))
        })
    }

    pub(crate) fn pop_last(&mut self) -> Option<Position> {
        while self.0.pop_if(|word| *word == 0).is_some() {}
        let word = self.0.last_mut()?;
        let bit = word.ilog2();
        *word ^= 1 << bit;
        Position::new((self.0.len() as u64 - 1) * 64 + u64::from(bit))
    }

    fn locate(position: Position) -> (usize, u64) {
        ((position.get() / 64) as usize, 1 << (position.get() % 64))
    }
}

impl FromIterator<Position> for PositionSet {
    fn from_iter<I: IntoIterator<Item = Position>>(positions: I) -> Self {
        let mut set = Self::default();
        set.extend(positions);
        set
    }
}

impl Extend<Position> for PositionSet {
    fn extend<I: IntoIterator<Item = Position>>(&mut self, positions: I) {
        positions.into_iter().for_each(|position| self.insert(position));
    }
}

/// The causal history of `tips`, themselves included, newest first. It reads only what it yields.
pub fn causal_history(
    journal: &impl Journal,
    tips: impl IntoIterator<Item = Position>,
) -> impl Iterator<Item = Result<Entry, Damage>> {
    let mut pending: PositionSet = tips.into_iter().collect();
    std::iter::from_fn(move || {
        let entry = journal.entry(pending.pop_last()?);
        entry.iter().flat_map(Entry::parents).for_each(|parent| pending.insert(parent));
        Some(entry)
    })
}

/// The positions of the whole causal history of `tips`.
pub fn reachable(
    journal: &impl Journal,
    tips: impl IntoIterator<Item = Position>,
) -> Result<PositionSet, Damage> {
    causal_history(journal, tips).map(|entry| Ok(entry?.position)).collect()
}

/// How one message stands to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Relation {
    /// The first happened before the second.
    Before,
    /// The second happened before the first.
    After,
    /// Neither is in the causal history of the other.
    Concurrent,
    /// They are one message.
    Same,
}

/// How `a` stands to `b`. Its walk ends at the first entry that was stored before both.
pub fn relate(journal: &impl Journal, a: Link, b: Link) -> Result<Relation, Damage> {
    Ok(if a == b {
        Relation::Same
    } else if happens_before(journal, a, b)? {
        Relation::Before
    } else if happens_before(journal, b, a)? {
        Relation::After
    } else {
        Relation::Concurrent
    })
}

/// Whether `a` is in the causal history of `b`, and is not `b`.
pub fn happens_before(journal: &impl Journal, a: Link, b: Link) -> Result<bool, Damage> {
    if a.position >= b.position {
        return Ok(false);
    }
    let author = journal.entry(a.position)?.author;
    for entry in causal_history(journal, [b.position]) {
        let entry = entry?;
        if entry.position < a.position {
            break;
        } else if entry.author == author && chain::leq(journal, Some(a), Some(entry.link()))? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Other authors' messages that rest on the dead branches of one forked log, parents first.
///
/// Each message rests on a set of branches. All those sets written out can take the square of the
/// history's size, so a set is kept as the sets that it unites, and is written out only to be yielded.
#[derive(Debug)]
pub struct Impact {
    author: AuthorNumber,
    last: Option<Link>,
    cursor: Option<Position>,
    /// For each position since `last`, its index in `sets`.
    marks: Vec<u32>,
    /// The first is empty.
    sets: Vec<BranchSet>,
    /// The set that was last written out, by its index. Neighbouring messages mostly share one.
    written: (u32, Vec<MessageId>),
}

#[derive(Debug, Default)]
struct BranchSet {
    /// The first message of a branch that the set adds to its parts.
    opens: Option<MessageId>,
    parts: Vec<u32>,
    size: usize,
}

impl Impact {
    /// Starts the query for a forked log that has shrunk to `last`.
    pub fn new(author: AuthorNumber, last: Option<Link>) -> Self {
        let (cursor, sets) = (last.map(|last| last.position), vec![BranchSet::default()]);
        Self { author, last, cursor, marks: Vec::new(), sets, written: (0, Vec::new()) }
    }

    /// The next such message, and the first message of each dead branch in its causal history.
    pub fn next(
        &mut self,
        journal: &impl Journal,
    ) -> Result<Option<(Entry, Vec<MessageId>)>, Damage> {
        while let Some(entry) = journal.entry_after(self.cursor)? {
            self.cursor = Some(entry.position);
            if !entry.kind.is_valid_message() {
                continue;
            }
            let set = self.mark(&entry);
            if set != 0 && entry.author != self.author {
                if self.written.0 != set {
                    self.written = (set, self.branches(&[set]));
                }
                return Ok(Some((entry, self.written.1.clone())));
            }
        }
        Ok(None)
    }

    fn mark(&mut self, entry: &Entry) -> u32 {
        let start = self.last.map_or(0, |last| last.position.get()) + 1;
        let index = |position: Position| Some(position.get().checked_sub(start)? as usize);
        let mut parts: Vec<u32> =
            entry.parents().filter_map(|parent| self.marks.get(index(parent)?).copied()).collect();
        parts.retain(|set| *set != 0);
        parts.sort_unstable();
        parts.dedup();

        let opens_branch = entry.author == self.author && entry.seq == chain::seq_of(self.last) + 1;
        let set = match (&parts[..], opens_branch) {
            ([], false) => 0,
            ([only], false) => *only,
            _ => self.unite(parts, opens_branch.then_some(entry.id)),
        };
        self.marks.resize(index(entry.position).expect("the scan starts after `last`"), 0);
        self.marks.push(set);
        set
    }

    /// The index of the union. It is that of a part, if one of them holds all the others.
    fn unite(&mut self, parts: Vec<u32>, opens: Option<MessageId>) -> u32 {
        let mut branches = self.branches(&parts);
        if let Some(id) = opens {
            branches.insert(branches.partition_point(|other| *other < id), id);
        }
        let size = branches.len();
        let whole = parts.iter().copied().find(|part| self.sets[*part as usize].size == size);
        let set = whole.unwrap_or_else(|| {
            self.sets.push(BranchSet { opens, parts, size });
            self.sets.len() as u32 - 1
        });
        self.written = (set, branches);
        set
    }

    /// The union of some sets, ascending.
    fn branches(&self, sets: &[u32]) -> Vec<MessageId> {
        let (mut pending, mut branches) = (sets.to_vec(), Vec::new());
        let mut visited = HashSet::default();
        while let Some(index) = pending.pop() {
            if index == self.written.0 && visited.insert(index) {
                branches.extend(&self.written.1);
            } else if visited.insert(index) {
                let BranchSet { opens, parts, .. } = &self.sets[index as usize];
                branches.extend(opens);
                pending.extend(parts);
            }
        }
        // This sort is quick on a run that is in order already.
        branches.sort();
        branches.dedup();
        branches
    }
}
