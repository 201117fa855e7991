//! Decoded blocks that were used lately, within a budget.

use std::{
    collections::{BTreeMap, VecDeque, btree_map::Entry},
    mem,
    sync::Arc,
};

use crate::block::{self, Item};

/// What the cache spends on a block beside its items.
const SLOT_BYTES: usize = 128;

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

/// Evicts by the clock rule: the oldest block goes, unless it was used since its last turn.
#[derive(Debug)]
pub(crate) struct Cache<T> {
    /// By their last positions.
    slots: BTreeMap<u64, Slot<T>>,
    oldest_first: VecDeque<u64>,
    bytes: usize,
    budget_bytes: usize,
}

#[derive(Debug)]
struct Slot<T> {
    block: Block<T>,
    bytes: usize,
    was_used: bool,
}

impl<T: Item> Cache<T> {
    pub(crate) fn new(budget_bytes: usize) -> Self {
        Self { slots: BTreeMap::new(), oldest_first: VecDeque::new(), bytes: 0, budget_bytes }
    }

    /// The block that holds a position, or the next after it.
    pub(crate) fn get(&mut self, position: u64) -> Option<Block<T>> {
        let (_, slot) = self.slots.range_mut(position..).next()?;
        slot.was_used |= slot.block.from <= position;
        (slot.block.from <= position).then(|| slot.block.clone())
    }

    pub(crate) fn insert(&mut self, block: Block<T>) {
        let last = block::last(&block.items);
        let bytes = SLOT_BYTES + block.items.iter().map(T::resident_bytes).sum::<usize>();
        self.bytes += bytes;
        match self.slots.insert(last, Slot { block, bytes, was_used: false }) {
            Some(replaced) => self.bytes -= replaced.bytes,
            None => self.oldest_first.push_back(last),
        }
        while self.bytes > self.budget_bytes
            && let Some(oldest) = self.oldest_first.pop_front()
            && let Entry::Occupied(mut slot) = self.slots.entry(oldest)
        {
            if mem::take(&mut slot.get_mut().was_used) {
                self.oldest_first.push_back(oldest);
            } else {
                self.bytes -= slot.remove().bytes;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::Body;

    fn block(position: u64) -> Block<Body> {
        let body = Body { position: position.try_into().unwrap(), bytes: vec![0; 1000].into() };
        Block::new(position, [body].into())
    }

    #[test]
    fn a_block_in_use_outlives_a_scan_and_the_budget_holds() {
        let mut cache = Cache::new(10_000);
        for position in 1..100 {
            cache.insert(block(position));
            assert!(cache.get(1).is_some() && cache.bytes <= 10_000);
        }
        assert!(cache.get(2).is_none() && cache.get(99).is_some());
    }
}
