//! Decoded blocks that were used lately, within a budget.

use std::{collections::BTreeMap, mem, sync::Arc};

use crate::block::{self, Item};

/// A decoded block. It is cheap to clone.
#[derive(Debug, Clone)]
pub(crate) struct Block<T> {
    /// No other block holds a position from this one on, up to this block's last.
    from: u64,
    items: Arc<[T]>,
}

impl<T: Item> Block<T> {
    /// A block that was found by looking for the position `sought`, or the next after it.
    pub(crate) fn new(sought: u64, items: Arc<[T]>) -> Self {
        Self {
            from: items.first().map_or(sought, |first| sought.min(first.position().get())),
            items,
        }
    }

    /// The first item at or after a position, if this is the block that would hold it.
    pub(crate) fn seek(&self, position: u64) -> Option<&T> {
        let guess = self.items.get(position.checked_sub(self.from)? as usize);
        guess.filter(|item| item.position().get() == position).or_else(|| {
            self.items.get(self.items.partition_point(|item| item.position().get() < position))
        })
    }
}

/// Two generations: when the young one has used half the budget, the old one is dropped.
#[derive(Debug)]
pub(crate) struct Cache<T> {
    young: BTreeMap<u64, Block<T>>,
    old: BTreeMap<u64, Block<T>>,
    young_bytes: usize,
    budget_bytes: usize,
}

impl<T: Item> Cache<T> {
    pub(crate) fn new(budget_bytes: usize) -> Self {
        Self { young: BTreeMap::new(), old: BTreeMap::new(), young_bytes: 0, budget_bytes }
    }

    /// The block that holds a position, or the next after it.
    pub(crate) fn get(&mut self, position: u64) -> Option<Block<T>> {
        let find = |blocks: &BTreeMap<u64, Block<T>>| {
            let (_, block) = blocks.range(position..).next()?;
            (block.from <= position).then(|| block.clone())
        };
        find(&self.young).or_else(|| find(&self.old).inspect(|block| self.insert(block.clone())))
    }

    pub(crate) fn insert(&mut self, block: Block<T>) {
        if self.young_bytes > self.budget_bytes / 2 {
            self.old = mem::take(&mut self.young);
            self.young_bytes = 0;
        }
        self.young_bytes += 64 + block.items.iter().map(T::resident_bytes).sum::<usize>();
        self.young.insert(block::last(&block.items), block);
    }
}
