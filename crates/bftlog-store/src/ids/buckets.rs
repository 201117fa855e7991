//! The keys of one segment in memory, in *buckets* by their leading bits.
//!
//! A look-up reads through one bucket of about a hundred keys. Nothing is sorted until the keys are
//! written to a file, so no commit waits for that.

use std::ops::RangeInclusive;

/// The first four bytes of an id, and the position of its message.
pub(super) type Key = (u32, u64);

const BUCKET_BITS: u32 = 10;
pub(super) const BUCKETS: usize = 1 << BUCKET_BITS;

#[derive(Debug)]
pub(super) struct Buckets {
    /// The first position of the segment.
    pub(super) first: u64,
    /// The keys, with their positions counted from there.
    buckets: Vec<Vec<(u32, u32)>>,
}

impl Buckets {
    pub(super) fn new(first: u64) -> Self {
        Self { first, buckets: vec![Vec::new(); BUCKETS] }
    }

    pub(super) fn count(&self) -> u64 {
        self.buckets.iter().map(|bucket| bucket.len() as u64).sum()
    }

    /// The positions under some prefixes.
    pub(super) fn find(&self, prefixes: &RangeInclusive<u32>) -> Vec<u64> {
        let buckets = bucket_of(*prefixes.start())..=bucket_of(*prefixes.end());
        let keys = buckets.flat_map(|bucket| self.keys_in(bucket));
        keys.filter(|key| prefixes.contains(&key.0)).map(|(_, position)| position).collect()
    }

    /// The keys of one bucket, ascending. Those of a later bucket are all greater.
    pub(super) fn sorted(&self, bucket: usize) -> Vec<Key> {
        let mut keys: Vec<_> = self.keys_in(bucket).collect();
        keys.sort_unstable();
        keys
    }

    fn keys_in(&self, bucket: usize) -> impl Iterator<Item = Key> {
        self.buckets[bucket]
            .iter()
            .map(|&(prefix, offset)| (prefix, self.first + u64::from(offset)))
    }
}

impl Extend<Key> for Buckets {
    fn extend<T: IntoIterator<Item = Key>>(&mut self, keys: T) {
        for (prefix, position) in keys {
            self.buckets[bucket_of(prefix)].push((prefix, (position - self.first) as u32));
        }
    }
}

fn bucket_of(prefix: u32) -> usize {
    (prefix >> (u32::BITS - BUCKET_BITS)) as usize
}
