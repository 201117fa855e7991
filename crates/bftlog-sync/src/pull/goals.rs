//! The claims of one neighbour that hold something wanted.

use std::collections::{BTreeMap, BTreeSet};

use bftlog_core::{Author, Journal, LogState, Replica, limits::MAX_GOALS};

use super::wish::{self, Wish};
use crate::session::Shared;

#[derive(Debug)]
pub(super) struct Goal {
    pub(super) claim: LogState,
    /// The survey in whose time the claim was heard, or an older one that it replaced.
    era: u64,
    /// A newer claim, heard while this one was being fetched. A log that never rests would
    /// otherwise never be caught up with.
    next: Option<Box<(LogState, u64)>>,
    /// Whether its next message lacked a parent.
    pub(super) is_blocked: bool,
    /// Whether the ancestry of its fork has proved too costly, so that an offline proof must do.
    pub(super) settles_for_proof: bool,
}

impl Goal {
    fn new(claim: LogState, era: u64) -> Self {
        Self { claim, era, next: None, is_blocked: false, settles_for_proof: false }
    }

    /// The next step. `None` once the goal is met.
    pub(super) fn wish<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
    ) -> Option<Wish> {
        loop {
            let wish = shared.readable(wish::wish(replica, &shared.policy, &self.claim)).flatten();
            let wish = match wish {
                Some(_) if self.settles_for_proof => {
                    (!replica.has_forked(&self.claim.author)).then_some(Wish::Proof)
                }
                other => other,
            };
            match self.next.take() {
                Some(next) if wish.is_none() => *self = Self::new(next.0, next.1),
                Some(next) => self.claim = next.0,
                None => return wish,
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Goals {
    goals: BTreeMap<Author, Goal>,
    /// Logs whose witnesses or evidence this neighbour has offered to improve in this round. One
    /// such offer a round is taken, which bounds what a faulty author can make a node store.
    refined: BTreeSet<Author>,
}

impl Goals {
    pub(super) fn len(&self) -> usize {
        self.goals.len()
    }

    pub(super) fn room(&self) -> usize {
        MAX_GOALS - self.goals.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Author, &Goal)> {
        self.goals.iter()
    }

    pub(super) fn get_mut(&mut self, author: &Author) -> Option<&mut Goal> {
        self.goals.get_mut(author)
    }

    pub(super) fn remove(&mut self, author: &Author) {
        self.goals.remove(author);
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(&mut Goal) -> bool) {
        self.goals.retain(|_, goal| keep(goal));
    }

    /// Whether any goal dates from this survey's time, or before.
    pub(super) fn any_from(&self, era: u64) -> bool {
        self.goals.values().any(|goal| goal.era <= era)
    }

    pub(super) fn begin_round(&mut self) {
        self.refined.clear();
    }

    /// Makes a claim a goal, if it holds anything wanted. False if some of that has to be put off.
    pub(super) fn consider<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        mut claim: LogState,
        era: u64,
        in_flight: bool,
    ) -> bool {
        let (author, ours) = (claim.author, replica.frontier().get(&claim.author));
        match shared.readable(wish::wish(replica, &shared.policy, &claim)) {
            None => return false,
            Some(None) => return true,
            Some(Some(_)) => {}
        }
        let kept = ours.and_then(|log| log.evidence());
        let smaller_evidence = kept.zip(claim.invalid).is_some_and(|(kept, id)| id < kept.id);
        let refines = smaller_evidence || wish::is_refinement(ours, &claim);
        let put_off = refines && !self.refined.insert(author);
        if put_off && !smaller_evidence {
            return false;
        } else if put_off {
            claim.invalid = None;
        }

        let has_room = self.room() > 0;
        match self.goals.get_mut(&author) {
            Some(goal) if in_flight || goal.next.is_some() => {
                let era = goal.next.as_ref().map_or(era, |next| next.1);
                goal.next = Some(Box::new((claim, era)));
            }
            Some(goal) => goal.claim = claim,
            None if has_room => _ = self.goals.insert(author, Goal::new(claim, era)),
            None => return false,
        }
        !put_off
    }
}
