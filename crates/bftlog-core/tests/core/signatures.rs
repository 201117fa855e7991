//! The signature rule, against ed25519-consensus, which differs only in allowing more encodings.

use bftlog_core::{Author, Header, Message, Network, Rejection, Signature, Verifier};
use curve25519_dalek::{
    EdwardsPoint, Scalar, constants::EIGHT_TORSION, edwards::CompressedEdwardsY,
};
use rand::{RngExt, seq::IndexedRandom};
use sha2::{Digest, Sha512};

use crate::story::{for_seeds, sign};

const SECRET: u64 = 0x5eed;
const NONCE: u64 = 0xfeed;

fn times_base(scalar: u64) -> EdwardsPoint {
    EdwardsPoint::mul_base(&Scalar::from(scalar))
}

fn encode(point: EdwardsPoint) -> [u8; 32] {
    point.compress().to_bytes()
}

/// A message with this key and `R`, whose parts of prime order are these multiples of the base.
fn craft((a, secret): ([u8; 32], u64), (r, nonce): ([u8; 32], u64)) -> Message {
    let header = Header::new(Author::from_bytes(a), 1, None, vec![], b"").unwrap();
    let digest = Network::default().digest(&header.encode());
    let k = Sha512::digest([r, a, *digest.as_bytes()].as_flattened());
    let s =
        Scalar::from(nonce) + Scalar::from_bytes_mod_order_wide(&k.into()) * Scalar::from(secret);
    let signature = [r, s.to_bytes()].as_flattened().try_into().unwrap();
    Message::new(header, Signature::from_bytes(signature), b"").unwrap()
}

fn with_signature(message: &Message, change: impl FnOnce(&mut [u8; 64])) -> Message {
    let mut bytes = *message.signature().as_bytes();
    change(&mut bytes);
    Message::new(message.header().clone(), Signature::from_bytes(bytes), &message.payload())
        .unwrap()
}

fn with_s_plus(message: &Message, offset: Scalar) -> Message {
    with_signature(message, |bytes| {
        let s = Scalar::from_bytes_mod_order(*bytes.last_chunk().unwrap()) + offset;
        bytes[32..].copy_from_slice(s.as_bytes());
    })
}

/// Every encoding of a point of small order that is not the canonical one.
fn non_canonical_encodings() -> Vec<[u8; 32]> {
    // y = p and y = p + 1 wrap around, and x = 0 has no sign.
    let wrapped = [0xed, 0xee].map(|low| {
        let mut bytes = [0xff; 32];
        (bytes[0], bytes[31]) = (low, 0x7f);
        bytes
    });
    let mut encodings = wrapped.to_vec();
    for mut bytes in wrapped.into_iter().chain([0, 4].map(|index| encode(EIGHT_TORSION[index]))) {
        bytes[31] |= 0x80;
        encodings.push(bytes);
    }
    for bytes in &encodings {
        let point = CompressedEdwardsY(*bytes).decompress().unwrap();
        assert!(point.is_small_order() && encode(point) != *bytes);
    }
    encodings
}

/// Signatures that satisfy the cofactored equation, each with the rule's verdict.
fn crafted() -> Vec<(Message, Result<(), Rejection>)> {
    let (key, r) = ((encode(times_base(SECRET)), SECRET), (encode(times_base(NONCE)), NONCE));
    let mut cases = vec![];
    for (index, torsion) in EIGHT_TORSION.into_iter().enumerate() {
        cases.push((craft(key, (encode(times_base(NONCE) + torsion), NONCE)), Ok(())));
        cases.push((craft(key, (encode(torsion), 0)), Ok(())));
        cases.push((craft((encode(torsion), 0), r), Err(Rejection::BadKey)));
        if index > 0 {
            let mixed = (encode(times_base(SECRET) + torsion), SECRET);
            cases.push((craft(mixed, r), Err(Rejection::BadKey)));
        }
    }
    for bytes in non_canonical_encodings() {
        cases.push((craft(key, (bytes, 0)), Err(Rejection::BadSignature)));
        cases.push((craft((bytes, 0), r), Err(Rejection::BadKey)));
    }
    cases
}

fn consensus_accepts(message: &Message) -> bool {
    let digest = Network::default().digest(&message.header().encode());
    let signature = ed25519_consensus::Signature::from(*message.signature().as_bytes());
    ed25519_consensus::VerificationKey::try_from(*message.header().author.as_bytes())
        .is_ok_and(|key| key.verify(&signature, digest.as_bytes()).is_ok())
}

fn verdicts(verifier: &Verifier, batch: Vec<Message>) -> Vec<Result<(), Rejection>> {
    verifier.verify_batch(batch).into_iter().map(|verdict| verdict.map(drop)).collect()
}

#[test]
fn of_what_consensus_accepts_only_odd_keys_and_non_canonical_points_are_refused() {
    let verifier = Verifier::new(Network::default());
    for (index, (message, verdict)) in crafted().into_iter().enumerate() {
        assert!(consensus_accepts(&message), "case {index}");
        assert_eq!(verifier.verify_header(&message.signed_header()).map(drop), verdict);
        assert_eq!(verifier.verify(message).map(drop), verdict, "case {index}");
    }
}

#[test]
fn a_signature_with_any_bit_flipped_is_refused_as_consensus_refuses_it() {
    let (verifier, message) = (Verifier::new(Network::default()), sign(0, None, &[], ""));
    assert!(consensus_accepts(&message));
    for bit in 0..512 {
        let flipped = with_signature(&message, |bytes| bytes[bit / 8] ^= 1 << (bit % 8));
        assert!(!consensus_accepts(&flipped));
        assert_eq!(verifier.verify(flipped), Err(Rejection::BadSignature), "bit {bit}");
    }
}

#[test]
fn adding_the_group_order_to_s_does_not_make_a_second_message() {
    let malleated = with_signature(&sign(0, None, &[], ""), |bytes| {
        // ℓ = (ℓ − 1) + 1, and the 1 is the first carry.
        let mut carry = 1;
        for (byte, addend) in bytes[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
            let sum = u16::from(*byte) + u16::from(addend) + carry;
            (*byte, carry) = (sum as u8, sum >> 8);
        }
    });
    assert!(!consensus_accepts(&malleated));
    assert_eq!(Verifier::new(Network::default()).verify(malleated), Err(Rejection::BadSignature));
}

#[test]
fn a_batch_finds_exactly_the_bad_signatures_in_every_pattern() {
    let verifier = Verifier::new(Network::default());
    let good: Vec<_> = (0..10).map(|n| (*sign(n % 3, None, &[], [n as u8])).clone()).collect();
    // The errors of neighbours cancel out, which only distinct weights can notice.
    let offsets = [Scalar::ONE, -Scalar::ONE].into_iter().cycle();
    let bad: Vec<_> =
        good.iter().zip(offsets).map(|(it, offset)| with_s_plus(it, offset)).collect();
    for size in 0..=good.len() {
        for pattern in 0..1 << size {
            let pick = |index: usize| match pattern >> index & 1 {
                0 => (good[index].clone(), Ok(())),
                _ => (bad[index].clone(), Err(Rejection::BadSignature)),
            };
            let (batch, expected): (_, Vec<_>) = (0..size).map(pick).unzip();
            assert_eq!(verdicts(&verifier, batch), expected, "pattern {pattern:b}");
        }
    }
}

#[test]
fn a_crafted_signature_gets_the_same_verdict_in_any_company() {
    let verifier = Verifier::new(Network::default());
    let mut pool = crafted();
    let honest = (0..20).map(|author| sign(author, None, &[], "text"));
    pool.extend(honest.map(|message| ((*message).clone(), Ok(()))));
    let message = sign(0, None, &[], "text");
    let swapped = Message::new(message.header().clone(), message.signature(), b"next").unwrap();
    pool.push((swapped, Err(Rejection::PayloadMismatch)));
    let forged = (with_s_plus(&message, Scalar::ONE), Err(Rejection::BadSignature));
    for_seeds(0..40, |rng| {
        let size = rng.random_range(1..400);
        let mut cases: Vec<_> = (0..size).map(|_| pool.choose(rng).unwrap().clone()).collect();
        for _ in 0..rng.random_range(0..4) {
            cases[rng.random_range(0..size)] = forged.clone();
        }
        let (batch, expected): (_, Vec<_>) = cases.into_iter().unzip();
        assert_eq!(verdicts(&verifier, batch), expected);
    });
}
