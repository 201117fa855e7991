//! The hash tree over a frontier.

use std::collections::HashMap;

use bftlog_core::{Author, Digest, Frontier, Log, LogState, MemoryJournal, Prefix, codec};
use rand::{RngExt, seq::IndexedRandom};

use crate::story::{Story, for_seeds, log_of, replica_of, shuffled, sign, sign_fields, states};

/// The digest from its definition, byte by byte and with nothing remembered.
fn naive_digest(logs: &[LogState], depth: usize) -> [u8; 32] {
    let mut bytes = vec![];
    if logs.is_empty() {
        return [0; 32];
    } else if logs.len() <= 8 || depth == 16 {
        bytes.push(0);
        for log in logs {
            bytes.extend(log.author.as_bytes());
            bytes.extend(log.seq.to_le_bytes());
            let one = |id: Option<_>| id.map(|id| vec![id]);
            for field in [one(log.last), log.forks.map(Vec::from), one(log.invalid)] {
                bytes.push(field.is_some().into());
                bytes.extend(field.iter().flatten().flat_map(|id| id.as_bytes()));
            }
        }
    } else {
        bytes.push(1);
        for digit in b"0123456789abcdef" {
            let mut child = logs.to_vec();
            child.retain(|log| log.author.to_string().as_bytes()[depth] == *digit);
            bytes.extend(naive_digest(&child, depth + 1));
        }
    }
    blake3::hash(&bytes).into()
}

#[test]
fn the_digest_of_a_fixed_frontier_never_changes() {
    let mut messages: Vec<_> = (0..20).flat_map(|author| log_of(author, 2)).collect();
    messages.extend([sign(0, None, &[], "fork"), sign_fields(1, 0, None, vec![], "evidence")]);
    let replica = replica_of(&messages);
    assert_eq!(replica.frontier().digest().as_bytes(), &naive_digest(&states(&replica), 0));
    let golden = "ac6c32e61d2c70cfe45685910622e40c0d305ac51392c597a9fd9946a6b6b3ff";
    assert_eq!(replica.frontier().digest().to_string(), golden);
    assert_eq!(Frontier::default().digest(), Digest::EMPTY);
}

#[test]
fn the_digest_depends_neither_on_order_nor_on_when_it_was_asked_for() {
    let logs: Vec<_> = (0..200).map(|author| log_of(author, 3)).collect();
    for_seeds(0..6, |rng| {
        let mut replica = replica_of([]);
        for seq in 0..3 {
            for log in shuffled(rng, &logs) {
                replica.admit(&log[seq]).unwrap();
                if rng.random_bool(0.1) {
                    let child = *Prefix::ROOT.children().unwrap().choose(rng).unwrap();
                    let below = replica.frontier().range(child.authors()).map(Log::state);
                    let expected = naive_digest(&below.collect::<Vec<_>>(), 1);
                    assert_eq!(replica.frontier().subtree_digest(child).as_bytes(), &expected);
                }
                if rng.random_bool(0.03) {
                    let expected = naive_digest(&states(&replica), 0);
                    assert_eq!(replica.frontier().digest().as_bytes(), &expected);
                }
            }
        }
        let never_asked = replica_of(logs.iter().flatten());
        assert_eq!(replica.frontier().digest(), never_asked.frontier().digest());
    });
}

#[test]
fn digests_are_equal_exactly_when_frontiers_are() {
    let (mut by_digest, mut by_frontier) = (HashMap::new(), HashMap::new());
    for_seeds(0..40, |rng| {
        let mut replica = replica_of([]);
        for message in &Story::random(rng, 50).messages {
            replica.admit(message).unwrap();
            let (digest, frontier) =
                (replica.frontier().digest(), codec::encode(&states(&replica)));
            assert_eq!(*by_digest.entry(digest).or_insert_with(|| frontier.clone()), frontier);
            assert_eq!(*by_frontier.entry(frontier).or_insert(digest), digest);
        }
    });
    assert!((500..40 * 50).contains(&by_digest.len()), "frontiers must both differ and repeat");
}

#[test]
fn authors_that_share_the_longest_prefix_end_in_one_leaf() {
    let mut frontier = Frontier::default();
    for last_byte in 0..20 {
        let mut bytes = [0xff; 32];
        bytes[31] = last_byte;
        frontier.update(&MemoryJournal::default(), &Log::new(Author::from_bytes(bytes))).unwrap();
        let logs: Vec<_> = frontier.logs().map(Log::state).collect();
        assert_eq!(frontier.digest().as_bytes(), &naive_digest(&logs, 0));
    }
}

#[test]
fn a_prefix_has_one_encoding() {
    let decode = |digits: u8, bits: u64| codec::decode::<Prefix>(&codec::encode(&(digits, bits)));
    assert_eq!(decode(1, 0xa << 60), Ok(Prefix::ROOT.children().unwrap()[0xa]));
    assert_eq!(decode(16, u64::MAX).unwrap().children(), None);
    for (digits, bits) in [(0, 1), (1, 1 << 59), (17, 0), (u8::MAX, 0)] {
        assert!(decode(digits, bits).is_err(), "{digits} digits, {bits:x}");
    }
}
