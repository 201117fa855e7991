//! Faulty authors.

use bftlog_core::{Authentic, Author, Reference};
use rand::{
    RngExt,
    seq::{IndexedRandom, IteratorRandom},
};

use crate::{Dice, Writer, oracle::Oracle};

#[derive(Debug, Clone, Copy)]
enum Vice {
    /// Keeps several branches growing, and opens new ones anywhere.
    Fork,
    /// Grows a long log, and now and then forks it near its end.
    ForkLate,
    /// Forks many ways, and releases ever smaller witnesses.
    Grind,
    /// Never forks, and signs invalid messages.
    Break,
    /// Never forks, and depends on the dead branches of others.
    Collude,
}

#[derive(Debug)]
pub(super) struct Rogue {
    writer: Writer,
    vice: Vice,
    /// The ends of its branches.
    tips: Vec<Option<Reference>>,
    /// Siblings that are signed and not yet released, the smallest id first.
    hoard: Vec<Authentic>,
}

impl Rogue {
    pub(super) fn new(dice: &mut Dice) -> Self {
        use Vice::{Break, Collude, Fork, ForkLate, Grind};
        let vice =
            *[Fork, Fork, ForkLate, Grind, Break, Collude, Collude].choose(dice).unwrap_or(&Fork);
        Self { writer: Writer::new(dice.random()), vice, tips: vec![None], hoard: Vec::new() }
    }

    pub(super) fn author(&self) -> Author {
        self.writer.author()
    }

    /// Signs one message or several, and returns the last.
    pub(super) fn act(&mut self, dice: &mut Dice, oracle: &mut Oracle) -> Authentic {
        if let Some(sibling) = self.hoard.pop() {
            oracle.record(&sibling);
            return sibling;
        }
        let own = oracle.valid_messages().filter(|it| it.header().author == self.author());
        let places: Vec<_> = own.map(|it| it.header().prev_reference()).collect();
        let new_branch = match self.vice {
            Vice::Fork if dice.random_bool(0.4) => places.choose(dice),
            Vice::ForkLate if dice.random_bool(0.3) => places.iter().rev().take(4).choose(dice),
            Vice::Grind if dice.random_bool(0.5) => {
                self.writer.last = places.choose(dice).copied().flatten();
                self.hoard = self.writer.siblings(dice.random_range(2..7));
                self.hoard.reverse();
                None
            }
            _ => None,
        };
        self.tips.extend(new_branch);
        let newest = self.tips.len() - 1;
        let branch = if new_branch.is_some() { newest } else { dice.random_range(0..=newest) };
        let most = if matches!(self.vice, Vice::ForkLate) { 12 } else { 3 };
        for _ in 1..dice.random_range(1..=most) {
            self.sign(dice, oracle, branch);
        }
        self.sign(dice, oracle, branch)
    }

    fn sign(&mut self, dice: &mut Dice, oracle: &mut Oracle, branch: usize) -> Authentic {
        let (invalid, dependent) = match self.vice {
            Vice::Break => (0.3, 0.7),
            Vice::Collude => (0.0, 0.9),
            _ => (0.02, 0.3),
        };
        self.writer.last = self.tips[branch];
        let payload: [u8; 8] = dice.random();
        let message = if dice.random_bool(invalid) {
            self.writer.invalid(&payload)
        } else {
            let count = if dice.random_bool(dependent) { dice.random_range(1..=2) } else { 0 };
            self.writer.sibling(self.any_deps(dice, oracle, count), &payload)
        };
        if oracle.record(&message) {
            self.tips[branch] = Some(message.reference());
        }
        message
    }

    /// Recent messages of any branch. They may well break M7.
    fn any_deps(&self, dice: &mut Dice, oracle: &Oracle, count: usize) -> Vec<Reference> {
        let author = self.author();
        let others = oracle.valid_messages().map(Authentic::reference);
        let others: Vec<_> = others.filter(|it| it.author != author).collect();
        let recent = &others[others.len().saturating_sub(16)..];
        let mut deps: Vec<_> = recent.sample(dice, count).copied().collect();
        deps.dedup_by_key(|dep| dep.author);
        deps
    }
}
