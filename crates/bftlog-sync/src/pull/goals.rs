//! The claims of one neighbour that hold something wanted.

use std::collections::BTreeMap;

use bftlog_core::{Author, Journal, LogState, Reference, Replica, limits::MAX_GOALS};

use super::wish::{self, Wish};
use crate::session::Shared;

#[derive(Debug)]
pub(super) struct Goal {
    pub(super) claim: LogState,
    /// The survey in whose time the claim was heard, or an older one that it replaced.
    era: u64,
    /// The newest claim heard since the last plan, with its era. It is kept apart because a log
    /// that never rests would otherwise never be caught up with.
    next: Option<Box<(LogState, u64)>>,
    /// Whether its next message lacked a parent.
    pub(super) is_blocked: bool,
    /// Whether the ancestry of its fork has proved too costly, so that an offline proof must do.
    settles_for_proof: bool,
}

impl Goal {
    fn new(claim: LogState, era: u64) -> Self {
        Self { claim, era, next: None, is_blocked: false, settles_for_proof: false }
    }

    pub(super) fn newest_claim(&self) -> &LogState {
        self.next.as_ref().map_or(&self.claim, |next| &next.0)
    }

    /// The next step towards the newest claim, or `None` if that is met.
    pub(super) fn newest_wish<J: Journal>(
        &self,
        shared: &mut Shared,
        replica: &Replica<J>,
    ) -> Option<Wish> {
        self.wish(shared, replica, self.newest_claim())
    }

    /// Moves on to the newest claim, and returns the next step. `None` once the goal is met.
    ///
    /// It stays with a tip that is being searched. An author who kept signing could otherwise
    /// restart the search for its fork for ever.
    pub(super) fn advance<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        searched: Option<Reference>,
    ) -> Option<Wish> {
        let wish = self.wish(shared, replica, &self.claim);
        let stays = searched.is_some_and(|tip| wish == Some(Wish::Chain(tip)));
        let Some((claim, era)) = self.next.take_if(|_| !stays).map(|next| *next) else {
            return wish;
        };
        if wish.is_none() {
            *self = Self::new(claim, era);
        } else if claim != self.claim {
            (self.claim, self.settles_for_proof) = (claim, false);
        }
        self.wish(shared, replica, &self.claim)
    }

    fn wish<J: Journal>(
        &self,
        shared: &mut Shared,
        replica: &Replica<J>,
        claim: &LogState,
    ) -> Option<Wish> {
        let wish = shared.readable(wish::wish(replica, &shared.policy, claim))??;
        if !self.settles_for_proof {
            return Some(wish);
        }
        // An offline proof is kept only beside a log.
        let is_held = replica.frontier().get(&claim.author).is_some();
        (is_held && !replica.has_forked(&claim.author)).then_some(Wish::Proof)
    }
}

/// What became of a claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Heard {
    Wanted,
    Unwanted,
    /// It is wanted, and there are too many goals.
    NoRoom,
    /// The store could not tell.
    Unreadable,
}

#[derive(Debug, Default)]
pub(super) struct Goals(BTreeMap<Author, Goal>);

impl Goals {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn room(&self) -> usize {
        MAX_GOALS - self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Goal> {
        self.0.values()
    }

    pub(super) fn get(&self, author: &Author) -> Option<&Goal> {
        self.0.get(author)
    }

    pub(super) fn remove(&mut self, author: &Author) {
        self.0.remove(author);
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(&mut Goal) -> bool) {
        self.0.retain(|_, goal| keep(goal));
    }

    /// Whether any goal dates from this survey's time, or before.
    pub(super) fn any_from(&self, era: u64) -> bool {
        self.iter().any(|goal| goal.era <= era)
    }

    /// Notes whether an author's next message lacks a parent. Returns whether the last one did.
    pub(super) fn set_blocked(&mut self, author: &Author, is_blocked: bool) -> bool {
        self.0.get_mut(author).is_some_and(|it| std::mem::replace(&mut it.is_blocked, is_blocked))
    }

    /// The quota does not cover a log's ancestry. If it has forked, an offline proof must do.
    pub(super) fn economise(&mut self, author: &Author) {
        match self.0.get_mut(author) {
            Some(goal) if goal.newest_claim().forks.is_some() => {
                (goal.settles_for_proof, goal.is_blocked) = (true, false);
            }
            _ => self.remove(author),
        }
    }

    /// The quota may have changed.
    pub(super) fn stop_economising(&mut self) {
        self.0.values_mut().for_each(|goal| goal.settles_for_proof = false);
    }

    /// Makes a claim a goal, if it holds anything wanted.
    pub(super) fn consider<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        claim: LogState,
        era: u64,
    ) -> Heard {
        let Some(wish) = shared.readable(wish::wish(replica, &shared.policy, &claim)) else {
            return Heard::Unreadable;
        };
        let has_room = self.room() > 0;
        match self.0.get_mut(&claim.author) {
            Some(goal) => {
                let era = goal.next.as_ref().map_or(era, |next| next.1);
                goal.next = Some(Box::new((claim, era)));
            }
            None if wish.is_none() => return Heard::Unwanted,
            None if has_room => _ = self.0.insert(claim.author, Goal::new(claim, era)),
            None => return Heard::NoRoom,
        }
        Heard::Wanted
    }
}
