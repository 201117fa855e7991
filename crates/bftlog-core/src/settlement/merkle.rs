//! The hash tree over the messages that one acknowledgement newly covers.
//!
//! Each level pairs its hashes from the left, and an odd one at the end moves up unchanged. Leaves
//! and inner nodes are hashed with different first bytes, so that neither can pass for the other.

use crate::{Digest, Reference};

fn leaf(message: &Reference) -> Digest {
    let Reference { author, seq, id } = message;
    let mut hasher = blake3::Hasher::new();
    hasher.update(&[0]).update(author.as_bytes()).update(&seq.to_le_bytes()).update(id.as_bytes());
    Digest::from_bytes(hasher.finalize().into())
}

fn node(left: &Digest, right: &Digest) -> Digest {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&[1]).update(left.as_bytes()).update(right.as_bytes());
    Digest::from_bytes(hasher.finalize().into())
}

/// The root over some messages, and the path of the one at `index`: its siblings, from the bottom.
pub(super) fn root_and_path(messages: &[Reference], mut index: usize) -> (Digest, Vec<Digest>) {
    let mut level: Vec<_> = messages.iter().map(leaf).collect();
    let mut path = Vec::new();
    while level.len() > 1 {
        path.extend(level.get(index ^ 1));
        let (pairs, odd) = level.as_chunks();
        level = pairs.iter().map(|[left, right]| node(left, right)).chain(odd.to_vec()).collect();
        index /= 2;
    }
    (level.pop().unwrap_or_default(), path)
}

/// The root that a path leads to from the leaf at `index` of `count`. `None` if the index is past
/// the end, or the path is not as long as that place calls for.
pub(super) fn climb(
    message: &Reference,
    mut index: u32,
    mut count: u32,
    path: &[Digest],
) -> Option<Digest> {
    let (mut hash, mut siblings) = ((index < count).then(|| leaf(message))?, path.iter());
    while count > 1 {
        if index % 2 == 1 {
            hash = node(siblings.next()?, &hash);
        } else if index + 1 < count {
            hash = node(&hash, siblings.next()?);
        }
        (index, count) = (index / 2, count.div_ceil(2));
    }
    siblings.next().is_none().then_some(hash)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_leads_to_the_root_from_its_own_leaf_and_place_only() {
        let message = |seq| Reference { author: Default::default(), seq, id: Default::default() };
        for count in 1..=20 {
            let messages: Vec<_> = (0..count.into()).map(message).collect();
            for index in 0..count {
                let (root, path) = root_and_path(&messages, index as usize);
                for (seq, place) in (0..=count).flat_map(|it| [(it, index), (index, it)]) {
                    let holds = climb(&message(seq.into()), place, count, &path) == Some(root);
                    assert_eq!(holds, seq == place, "{seq} at {place} of {count}");
                }
                let longer = [&path[..], &[root]].concat();
                assert_eq!(climb(&message(index.into()), index, count, &longer), None);
            }
        }
    }
}
