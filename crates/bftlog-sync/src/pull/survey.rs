//! Narrows a difference of digests down to single logs, along the hash tree.

use std::collections::VecDeque;

use bftlog_core::{
    Digest, Frontier, Log, LogState, Prefix,
    limits::{MAX_CLAIMS_PER_FRAME, MAX_PREFIXES},
};

use crate::{
    Violation,
    session::Shared,
    wire::{Control, Question},
};

/// The surveys of one neighbour's frontier. One runs at a time, and they are numbered from 1.
#[derive(Debug, Default)]
pub(super) struct Survey {
    started: u64,
    finished: u64,
    /// The newest survey of which any question was answered.
    answered: u64,
    /// Whether to start another, and for which digest if one prompted it.
    next: Option<Option<Digest>>,
    /// Depth first, which bounds it however deep the neighbour says that its tree is.
    unasked: Vec<Question>,
    asked: VecDeque<Prefix>,
    /// Whether the running survey has found anything to fetch.
    pub(super) is_fruitful: bool,
    /// The digest that the latest survey is for.
    surveyed: Option<Digest>,
    /// Whether something that was wanted has been passed over since the latest survey began.
    spoilt: bool,
    /// A digest that holds nothing more that is wanted.
    reconciled: Option<Digest>,
    is_reconciled: bool,
    /// What the neighbour holds of the node's own log.
    pub(super) own_log: Option<LogState>,
}

impl Survey {
    /// The number of the survey that is running, or else of the next. Claims are dated by it.
    pub(super) fn era(&self) -> u64 {
        self.finished + 1
    }

    pub(super) fn has_heard(&self, era: u64) -> bool {
        self.answered >= era
    }

    /// Asks for a survey that starts after now, and returns its number.
    pub(super) fn request(&mut self) -> u64 {
        self.next.get_or_insert(None);
        self.started + 1
    }

    pub(super) fn on_digest(&mut self, shared: &Shared, frontier: &Frontier, digest: Digest) {
        if digest == frontier.digest() {
            self.note_equal(shared, frontier, Prefix::ROOT);
            (self.reconciled, self.is_reconciled) = (Some(digest), true);
        } else if self.reconciled != Some(digest) && (self.surveyed != Some(digest) || self.spoilt)
        {
            (self.next, self.is_reconciled) = (Some(Some(digest)), false);
        }
    }

    /// Something wanted was passed over, so the same digest is worth another survey.
    pub(super) fn spoil(&mut self) {
        (self.spoilt, self.reconciled, self.is_reconciled) = (true, None, false);
    }

    /// Our own frontier has changed so that a digest which held nothing wanted now may.
    pub(super) fn forget_digests(&mut self) {
        (self.surveyed, self.reconciled) = (None, None);
    }

    /// Every goal is met. Unless a survey is still running, its digest needs no other.
    pub(super) fn mark_reconciled(&mut self) {
        let is_over = self.finished == self.started && self.next.is_none();
        if is_over && self.started > 0 && !self.spoilt {
            (self.reconciled, self.is_reconciled) = (self.surveyed.or(self.reconciled), true);
        }
    }

    pub(super) fn is_reconciled(&self) -> bool {
        self.is_reconciled
    }

    /// Ends a survey that has no question left, and starts the next if one is due. Returns whether
    /// it started one.
    pub(super) fn advance(&mut self, frontier: &Frontier) -> bool {
        if !self.unasked.is_empty() || !self.asked.is_empty() {
            return false;
        }
        (self.finished, self.is_fruitful) = (self.started, false);
        let Some(digest) = self.next.take() else { return false };
        (self.started, self.surveyed, self.spoilt) = (self.started + 1, digest, false);
        self.unasked.push(Question { prefix: Prefix::ROOT, list: frontier.logs().len() == 0 });
        true
    }

    /// The next questions, whose answers cannot make more than `room` goals.
    pub(super) fn ask(&mut self, mut room: usize) -> Option<Control> {
        if !self.asked.is_empty() {
            return None;
        }
        let mut fits = |question: &mut Question| {
            let most = if question.list { MAX_CLAIMS_PER_FRAME } else { Prefix::LEAF_LOGS };
            room.checked_sub(most).inspect(|left| room = *left).is_some()
        };
        let questions = std::iter::from_fn(|| self.unasked.pop_if(&mut fits));
        let questions: Vec<_> = questions.take(MAX_PREFIXES).collect();
        self.asked.extend(questions.iter().map(|question| question.prefix));
        (!questions.is_empty()).then_some(Control::Ask(questions))
    }

    /// The subtree that an answer which has just come is about.
    pub(super) fn take_question(&mut self) -> Result<Prefix, Violation> {
        let prefix = self.asked.pop_front().ok_or(Violation::Unasked("a subtree"))?;
        self.answered = self.started;
        Ok(prefix)
    }

    /// Goes on into a subtree if it differs from ours and may hold something of interest.
    pub(super) fn compare(
        &mut self,
        shared: &Shared,
        frontier: &Frontier,
        prefix: Prefix,
        theirs: &Digest,
    ) {
        let ours = frontier.subtree_digest(prefix);
        let policy = &shared.policy;
        if *theirs == ours {
            self.note_equal(shared, frontier, prefix);
        } else if *theirs == Digest::EMPTY {
            self.own_log.take_if(|own| prefix.authors().contains(&own.author));
        } else if ours != Digest::EMPTY || policy.may_replicate(prefix.authors()) {
            let list = ours == Digest::EMPTY && !policy.only_followed;
            self.unasked.push(Question { prefix, list });
        }
    }

    pub(super) fn awaits_answer(&self) -> bool {
        !self.asked.is_empty()
    }

    fn note_equal(&mut self, shared: &Shared, frontier: &Frontier, prefix: Prefix) {
        if let Some(own) = shared.policy.own.filter(|own| prefix.authors().contains(own)) {
            self.own_log = frontier.get(&own).map(Log::state);
        }
    }
}
