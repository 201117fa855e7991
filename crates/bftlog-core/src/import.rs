//! Admits messages that come in any order, as from a bundle or from Git.

use foldhash::{HashMap, HashSet};

use crate::{
    Admission, Authentic, BrokenRule, Change, Damage, JournalMut, MessageId, Policy, Reference,
    Replica,
    limits::{MAX_WAITING_BYTES, MAX_WAITING_MESSAGES},
};

/// How the import of one message ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fate {
    /// It is valid, and now stored.
    Added(Change),
    /// It was stored already, or came twice.
    Known,
    /// It is evidence.
    Invalid(BrokenRule, Change),
    /// This parent never came, or is not valid.
    Unresolved(Reference),
    /// It lacked this parent when the room for waiting messages was full.
    NoRoom(Reference),
    /// It lacked this parent, and messages that the policy excludes had crowded that room.
    CrowdedOut(Reference),
    /// The policy or a quota excludes it.
    Skipped,
}

/// An import in progress. `T` labels each message for the caller, such as with its line.
///
/// A message that lacks a parent waits for it. One that the policy excludes is set aside, in case a
/// later message depends on it. Both share one bounded room.
#[derive(Debug)]
pub struct Import<T> {
    /// By the parent that each waits for.
    waiting: HashMap<Reference, Vec<(T, Authentic)>>,
    set_aside: HashMap<Reference, (T, Authentic)>,
    held: HashSet<MessageId>,
    held_bytes: usize,
    /// Parents that were left out for a quota, or that waited for one that was.
    unaffordable: HashSet<MessageId>,
    /// Whether the room has overflowed while it mostly held messages that the policy excludes.
    is_crowded: bool,
}

impl<T> Default for Import<T> {
    fn default() -> Self {
        Self {
            waiting: HashMap::default(),
            set_aside: HashMap::default(),
            held: HashSet::default(),
            held_bytes: 0,
            unaffordable: HashSet::default(),
            is_crowded: false,
        }
    }
}

impl<T> Import<T> {
    /// Offers one message. `report` hears of every message whose fate this settles.
    pub fn offer<J: JournalMut>(
        &mut self,
        replica: &mut Replica<J>,
        policy: &Policy,
        (label, message): (T, Authentic),
        report: &mut impl FnMut(T, &Authentic, Fate),
    ) -> Result<(), Damage> {
        let (reference, author) = (message.reference(), message.header().author);
        if self.held.contains(&reference.id) {
            report(label, &message, Fate::Known);
        } else if replica.locate(&reference)?.is_some() {
            report(label, &message, Fate::Known);
            // A neighbour may have brought it while its children were waiting.
            let ready = self.release(&reference);
            self.settle(replica, policy, ready, report)?;
        } else if policy.replicates(&author, replica.frontier().get(&author))
            || self.waiting.contains_key(&reference)
        {
            self.settle(replica, policy, vec![(label, message)], report)?;
        } else if self.hold(&message) {
            self.set_aside.insert(reference, (label, message));
        } else {
            report(label, &message, Fate::Skipped);
        }
        Ok(())
    }

    /// Ends the import, and reports every message that is still held.
    pub fn finish<J: JournalMut>(
        mut self,
        replica: &mut Replica<J>,
        policy: &Policy,
        report: &mut impl FnMut(T, &Authentic, Fate),
    ) -> Result<(), Damage> {
        // A parent may have come from a neighbour in the meantime.
        for parent in self.waiting.keys().copied().collect::<Vec<_>>() {
            if replica.locate(&parent)?.is_some() {
                let ready = self.release(&parent);
                self.settle(replica, policy, ready, report)?;
            }
        }
        let fate = if self.is_crowded { Fate::CrowdedOut } else { Fate::Unresolved };
        for (parent, children) in self.waiting {
            for (label, message) in children {
                report(label, &message, fate(parent));
            }
        }
        for (label, message) in self.set_aside.into_values() {
            report(label, &message, Fate::Skipped);
        }
        Ok(())
    }

    /// Admits the messages in `ready`, and all that this lets through.
    fn settle<J: JournalMut>(
        &mut self,
        replica: &mut Replica<J>,
        policy: &Policy,
        mut ready: Vec<(T, Authentic)>,
        report: &mut impl FnMut(T, &Authentic, Fate),
    ) -> Result<(), Damage> {
        while let Some((label, message)) = ready.pop() {
            let fate = if self.affords(replica, policy, &message) {
                match replica.admit(&message)? {
                    Admission::Added(_, change) => Fate::Added(change),
                    Admission::Known(_) => Fate::Known,
                    Admission::Invalid(rule, change) => Fate::Invalid(rule, change),
                    Admission::Unresolved(missing) => {
                        if let Some(parent) = self.set_aside.remove(&missing[0]) {
                            self.let_go(&parent.1);
                            ready.push(parent);
                        }
                        if self.hold(&message) {
                            self.waiting.entry(missing[0]).or_default().push((label, message));
                            continue;
                        }
                        let fate = if self.is_crowded { Fate::CrowdedOut } else { Fate::NoRoom };
                        fate(missing[0])
                    }
                }
            } else {
                if self.unaffordable.len() < MAX_WAITING_MESSAGES {
                    self.unaffordable.insert(message.id());
                }
                Fate::Skipped
            };
            if matches!(fate, Fate::Added(_) | Fate::Known | Fate::Skipped) {
                ready.extend(self.release(&message.reference()));
            }
            report(label, &message, fate);
        }
        Ok(())
    }

    /// A message that forks a stored log, or moves its fork back, is taken even past a quota.
    fn affords<J: JournalMut>(
        &self,
        replica: &Replica<J>,
        policy: &Policy,
        message: &Authentic,
    ) -> bool {
        let header = message.header();
        if header.parents().any(|parent| self.unaffordable.contains(&parent.id)) {
            return false;
        }
        let log = replica.frontier().get(&header.author);
        let forks = log.is_some_and(|log| (1..=log.seq()).contains(&header.seq));
        forks || policy.affords(replica, &header.author)
    }

    fn release(&mut self, parent: &Reference) -> Vec<(T, Authentic)> {
        let children = self.waiting.remove(parent).unwrap_or_default();
        children.iter().for_each(|(_, child)| self.let_go(child));
        children
    }

    fn hold(&mut self, message: &Authentic) -> bool {
        let bytes = self.held_bytes + message.as_bytes().len();
        let fits = self.held.len() < MAX_WAITING_MESSAGES && bytes <= MAX_WAITING_BYTES;
        if fits {
            self.held_bytes = bytes;
            self.held.insert(message.id());
        }
        self.is_crowded |= !fits && 2 * self.set_aside.len() > self.held.len();
        fits
    }

    fn let_go(&mut self, message: &Authentic) {
        self.held.remove(&message.id());
        self.held_bytes -= message.as_bytes().len();
    }
}
