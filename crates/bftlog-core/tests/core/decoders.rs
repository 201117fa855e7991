//! Decoders never panic on damaged input, and what they accept they can write again.

use bftlog_core::{
    Authentic, Header, Message, Network, Proof, Rejection, SignedHeader, Verifier,
    json::BundleHeader,
    limits::{MAX_DEPS, MAX_PAYLOAD_BYTES},
};
use bytes::Bytes;
use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use crate::story::{for_seeds, key, sign, sign_fields};

/// Two messages for one place, with and without dependencies.
fn samples() -> [Authentic; 2] {
    let [first, b, c] = [0, 1, 2].map(|author| sign(author, None, &[], ""));
    [sign(0, Some(&first), &[&b, &c], b"\0binary\xff"), sign(0, Some(&first), &[], "")]
}

fn mutate(rng: &mut StdRng, original: &[u8]) -> Vec<u8> {
    const TOKENS: [&[u8]; 12] = [
        b"\0",
        b"\xff\xff\xff\xff\xff\xff\xff\xff",
        b" ",
        b"A",
        b"0",
        b"-",
        b"\"",
        b"[",
        b"null",
        b"1e999",
        b"18446744073709551616",
        b"\\u0000",
    ];
    let mut bytes = original.to_vec();
    for _ in 0..rng.random_range(1..=2) {
        let start = rng.random_range(0..=bytes.len());
        let span = start..(start + rng.random_range(0..9)).min(bytes.len());
        let token = TOKENS.choose(rng).unwrap().iter().copied();
        match rng.random_range(0..10) {
            0 => bytes.truncate(start),
            1 => drop(bytes.drain(span)),
            2 | 3 => drop(bytes.splice(span, token)),
            4 | 5 => drop(bytes.splice(start..start, token)),
            _ => bytes
                .iter_mut()
                .skip(start)
                .take(1)
                .for_each(|it| *it ^= 1 << rng.random_range(0..8)),
        }
    }
    bytes
}

/// Gives `decode` mutations of `original`. It must accept some of them and refuse others.
fn assail(original: &[u8], rounds: usize, decode: impl Fn(&[u8]) -> bool) {
    let mut verdicts = [0, 0];
    for_seeds(0..10, |rng| {
        (0..rounds / 10).for_each(|_| verdicts[usize::from(decode(&mutate(rng, original)))] += 1);
    });
    assert!(!verdicts.contains(&0), "refused and accepted: {verdicts:?}");
}

#[test]
fn a_mutated_message_that_decodes_encodes_to_the_same_bytes_and_is_not_authentic() {
    let verifier = Verifier::new(Network::default());
    for sample in samples() {
        assail(sample.as_bytes(), 4000, |bytes| {
            if let Ok((signed, rest)) = SignedHeader::decode_prefix(bytes) {
                assert_eq!([&signed.encode()[..], rest].concat(), bytes);
            }
            let mut rest = Bytes::copy_from_slice(bytes);
            if let Ok(first) = Message::split_from(&mut rest) {
                assert_eq!([&first.as_bytes()[..], &rest].concat(), bytes);
            }
            let Ok(message) = Message::decode(Bytes::copy_from_slice(bytes)) else { return false };
            assert_eq!([&message.signed_header().encode()[..], &message.payload()].concat(), bytes);
            assert_eq!(verifier.verify(message).is_ok(), bytes == sample.as_bytes());
            true
        });
    }
}

#[test]
fn a_mutated_bundle_line_that_decodes_survives_a_round_trip_and_forges_nothing() {
    let verifier = Verifier::new(Network::default());
    for sample in samples() {
        let record = bftlog_core::json::MessageRecord::new(&sample, sample.id());
        assail(&serde_json::to_vec(&record).unwrap(), 4000, |line| {
            let Ok(message) = serde_json::from_slice::<Message>(line) else { return false };
            let again = serde_json::to_string(&message).unwrap();
            assert_eq!(serde_json::from_str::<Message>(&again).unwrap(), message);
            if let Ok(authentic) = verifier.verify(message) {
                assert_eq!(authentic.as_bytes(), sample.as_bytes());
            }
            true
        });
    }
    assail(br#"{"bftlog":1,"network":"default"}"#, 4000, |line| {
        let Ok(header) = serde_json::from_slice::<BundleHeader>(line) else { return false };
        assert_eq!(header, BundleHeader::new(&header.network));
        true
    });
}

#[test]
fn a_mutated_proof_that_holds_is_the_same_proof() {
    let fork = samples().map(|message| message.signed_header());
    let proof = Proof::new(&Verifier::new(Network::default()), fork).unwrap();
    let text = serde_json::to_string(&proof).unwrap();
    assail(text.as_bytes(), 4000, |bytes| {
        let Ok(read) = Proof::from_json(&String::from_utf8_lossy(bytes)) else { return false };
        assert_eq!(serde_json::to_string(&read).unwrap(), text);
        true
    });
}

#[test]
fn a_message_cut_at_any_byte_is_refused() {
    let [message, _] = samples();
    for length in 0..message.as_bytes().len() {
        let mut cut = message.as_bytes().slice(..length);
        assert!(Message::decode(cut.clone()).is_err());
        assert_eq!(Message::split_from(&mut cut), Err(Rejection::Truncated));
    }
}

#[test]
fn the_largest_message_is_read_and_one_more_byte_or_dependency_is_not() {
    let dep = sign(1, None, &[], "").reference();
    let largest = sign_fields(0, 1, None, vec![dep; MAX_DEPS], vec![0; MAX_PAYLOAD_BYTES]);
    assert_eq!(Message::decode(largest.as_bytes().clone()).as_ref(), Ok(&*largest));
    let line = serde_json::to_string(&*largest).unwrap();
    assert!(line.len() < bftlog_core::limits::MAX_LINE_BYTES);

    let over = |change: fn(&mut Header)| {
        let mut header = largest.header().clone();
        change(&mut header);
        Message::new(header, largest.signature(), &largest.payload()).unwrap_err()
    };
    let too_large = Rejection::PayloadTooLarge(MAX_PAYLOAD_BYTES as u64 + 1);
    assert_eq!(over(|it| it.deps.push(it.deps[0])), Rejection::TooManyDeps(MAX_DEPS as u64 + 1));
    assert_eq!(over(|it| it.payload_len += 1), too_large);
    assert_eq!(key(0).draft(None, vec![], &vec![0; MAX_PAYLOAD_BYTES + 1]), Err(too_large));
}
