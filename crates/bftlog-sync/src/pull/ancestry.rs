//! The parents that a neighbour's messages have turned out to need, and its budget for them.
//!
//! This is the only way in which dead branches, blocked authors and unfollowed ones are fetched: a
//! signed header that needs them has been in hand first.

use std::collections::BTreeMap;

use bftlog_core::{
    Author, LogState, Reference,
    limits::{MAX_DEPS, MAX_SPANS},
};

use crate::Config;

/// Needs fill at most half a fetch, which leaves room for the goals that they are for.
const MAX_NEEDS: usize = MAX_SPANS / 2 - MAX_DEPS;
/// If the oldest is dropped, it is found again later.
const MAX_PRESSING: usize = 64;

/// Why an author's messages cannot be had from a neighbour for now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// They, or their ancestry, would go over a quota.
    Quota,
    /// The neighbour failed us, in this way.
    Failure(&'static str),
}

impl Obstacle {
    pub(super) const UNBACKED: Self = Self::Failure("it did not send what it claimed to hold");
    pub(super) const UNRESOLVED: Self = Self::Failure("it did not send the parents of a message");
    pub(super) const UNREADABLE: Self = Self::Failure("this node's store is damaged");
}

/// What to fetch of one author, for the sake of other logs.
#[derive(Debug, Clone, Copy)]
pub(super) struct Need {
    pub(super) tip: Reference,
    is_pressing: bool,
}

impl Need {
    /// Whether fetching up to the tip of a claim brings this too. All that a neighbour holds of a
    /// growing log is on one chain.
    pub(super) fn is_met_by(&self, claim: &LogState, tip: &Reference) -> bool {
        !self.is_pressing && claim.forks.is_none() && self.tip.seq <= tip.seq
    }
}

#[derive(Debug)]
pub(super) struct Ancestry {
    /// The highest message missed of each author. On one chain it covers all the others.
    needs: BTreeMap<Author, Reference>,
    /// Where the highest are not enough, because several branches of one author are needed: the
    /// parents of the first message that could not be resolved. Each lies earlier in the
    /// neighbour's journal than the one below it, so working from the top always gets somewhere.
    pressing: Vec<Vec<Reference>>,
    /// The seq of the tip that was last scouted, for each author.
    scouted: BTreeMap<Author, u64>,
    obstacles: BTreeMap<Author, Obstacle>,
    /// What the neighbour may still deliver before a message that needed it has validated.
    budget_bytes: usize,
}

impl Ancestry {
    pub(super) fn new(config: &Config) -> Self {
        let (needs, pressing, scouted, obstacles) = Default::default();
        Self { needs, pressing, scouted, obstacles, budget_bytes: config.ancestry_budget_bytes }
    }

    /// Notes a missing parent. Returns whether it is news.
    pub(super) fn need(&mut self, parent: Reference) -> bool {
        let known = self.needs.get(&parent.author);
        let news = known.map_or(self.needs.len() < MAX_NEEDS, |known| known.seq < parent.seq);
        if news {
            self.needs.insert(parent.author, parent);
        }
        news
    }

    /// Puts these parents before all others.
    pub(super) fn press(&mut self, parents: &[Reference]) {
        self.pressing.retain(|earlier| earlier != parents);
        if self.pressing.len() == MAX_PRESSING {
            self.pressing.remove(0);
        }
        self.pressing.push(parents.to_vec());
    }

    /// What to fetch of each author. Forgets what is held by now.
    pub(super) fn needs(
        &mut self,
        mut lacks: impl FnMut(&Reference) -> bool,
    ) -> BTreeMap<Author, Need> {
        let mut open = |it: &Reference| !self.obstacles.contains_key(&it.author) && lacks(it);
        self.needs.retain(|_, need| open(need));
        while self.pressing.pop_if(|parents| !parents.iter().any(&mut open)).is_some() {}
        let pressing = self.pressing.last().into_iter().flatten().filter(|parent| open(parent));
        let need =
            |is_pressing| move |tip: &Reference| (tip.author, Need { tip: *tip, is_pressing });
        self.needs.values().map(need(false)).chain(pressing.map(need(true))).collect()
    }

    pub(super) fn clear(&mut self) {
        self.needs.clear();
        self.pressing.clear();
        self.scouted.clear();
    }

    /// Whether to look at a tip before its chain is fetched. Yes only once, and then for a higher
    /// tip if `again`.
    pub(super) fn scout(&mut self, tip: &Reference, again: bool) -> bool {
        let is_due = match self.scouted.get(&tip.author) {
            Some(seq) => again && *seq < tip.seq,
            None => self.scouted.len() < MAX_SPANS,
        };
        if is_due {
            self.scouted.insert(tip.author, tip.seq);
        }
        is_due
    }

    pub(super) fn obstacle(&self, author: &Author) -> Option<Obstacle> {
        self.obstacles.get(author).copied()
    }

    /// Gives up on an author until the next survey, and so on all that turns out to need it.
    pub(super) fn obstruct(&mut self, author: Author, obstacle: Obstacle) {
        if self.obstacles.len() >= MAX_SPANS {
            self.obstacles.pop_first();
        }
        self.obstacles.insert(author, obstacle);
    }

    pub(super) fn forget_obstacles(&mut self) {
        self.obstacles.clear();
    }

    pub(super) fn has_budget(&self) -> bool {
        self.budget_bytes > 0
    }

    pub(super) fn charge(&mut self, bytes: usize) {
        self.budget_bytes = self.budget_bytes.saturating_sub(bytes);
    }

    /// A message that had needed ancestry has validated.
    pub(super) fn vindicate(&mut self, config: &Config) {
        self.budget_bytes = config.ancestry_budget_bytes;
    }

    pub(super) fn begin_round(&mut self, config: &Config) {
        self.budget_bytes = self.budget_bytes.max(config.ancestry_bytes_per_round);
    }
}
