//! The signature rule, under which a batch and a single check always agree.
//!
//! The key `A` is canonical, of prime order and not the identity. `R` is canonical and `s < ℓ`.
//! Then the cofactored equation of RFC 8032 decides: `[8][s]B = [8]R + [8][k]A`. The verifiers of
//! ed25519-dalek leave the cofactor out, so that their verdict on a crafted signature depends on
//! the rest of its batch. That would split a network.

use curve25519_dalek::{
    EdwardsPoint, Scalar,
    constants::ED25519_BASEPOINT_POINT,
    edwards::CompressedEdwardsY,
    traits::{IsIdentity, VartimeMultiscalarMul},
};
use foldhash::HashMap;
use sha2::{Digest as _, Sha512};

use crate::{Author, Digest, Signature};

/// Below this many signatures, halving a failed batch costs more than checking each alone.
const SMALLEST_BATCH: usize = 4;

/// The point of a key that the rule allows.
pub(crate) fn decode_key(author: &Author) -> Option<EdwardsPoint> {
    let a = CompressedEdwardsY(*author.as_bytes()).decompress_rfc8032()?;
    // The scalar −1 is ℓ − 1, so this asks whether [ℓ]A is the identity. A key is public, so
    // it needs none of the constant time that dalek's own check pays for.
    let product =
        EdwardsPoint::vartime_double_scalar_mul_basepoint(&-Scalar::ONE, &a, &Scalar::ZERO);
    (!a.is_identity() && product == -a).then_some(a)
}

/// The terms of one signature's equation.
pub(crate) struct Equation {
    author: Author,
    a: EdwardsPoint,
    r: EdwardsPoint,
    s: Scalar,
    k: Scalar,
}

impl Equation {
    /// `None` if `R` or `s` is not canonical. `a` is the author's decoded key.
    pub(crate) fn new(
        author: Author,
        a: EdwardsPoint,
        digest: &Digest,
        signature: &Signature,
    ) -> Option<Self> {
        let (&[r, s], _) = signature.as_bytes().as_chunks::<32>() else { unreachable!("64 bytes") };
        let s = Option::from(Scalar::from_canonical_bytes(s))?;
        let hash = Sha512::new()
            .chain_update(r)
            .chain_update(author.as_bytes())
            .chain_update(digest.as_bytes());
        let k = Scalar::from_bytes_mod_order_wide(&hash.finalize().into());
        Some(Self { author, a, r: CompressedEdwardsY(r).decompress_rfc8032()?, s, k })
    }

    pub(crate) fn holds(&self) -> bool {
        let r = EdwardsPoint::vartime_double_scalar_mul_basepoint(&self.k, &-self.a, &self.s);
        (r - self.r).mul_by_cofactor().is_identity()
    }
}

/// Whether each equation holds. One bad signature among `n` costs about `2n` more in batches to
/// find, and no pattern of bad ones costs much more than checking each alone.
pub(crate) fn check_each(equations: &[Equation]) -> Vec<bool> {
    let mut verdicts = vec![true; equations.len()];
    if equations.len() < SMALLEST_BATCH || !all_hold(equations) {
        find_failures(equations, &mut verdicts);
    }
    verdicts
}

fn find_failures(equations: &[Equation], verdicts: &mut [bool]) {
    let middle = equations.len() / 2;
    if middle >= SMALLEST_BATCH {
        let (left, right) = equations.split_at(middle);
        let (left_verdicts, right_verdicts) = verdicts.split_at_mut(middle);
        if all_hold(left) {
            return find_failures(right, right_verdicts);
        } else if all_hold(right) {
            return find_failures(left, left_verdicts);
        }
    }
    for (equation, verdict) in equations.iter().zip(verdicts) {
        *verdict = equation.holds();
    }
}

/// Checks a weighted sum of the equations, with one term for each distinct key.
fn all_hold(equations: &[Equation]) -> bool {
    let mut basepoint = Scalar::ZERO;
    let mut keys: HashMap<Author, (Scalar, &EdwardsPoint)> = HashMap::default();
    let mut terms = Vec::with_capacity(equations.len() + 2);
    for (equation, weight) in equations.iter().zip(weights(equations)) {
        basepoint -= weight * equation.s;
        keys.entry(equation.author).or_insert((Scalar::ZERO, &equation.a)).0 += weight * equation.k;
        terms.push((weight, &equation.r));
    }
    terms.extend(keys.into_values());
    terms.push((basepoint, &ED25519_BASEPOINT_POINT));
    let (scalars, points) = (terms.iter().map(|term| term.0), terms.iter().map(|term| term.1));
    EdwardsPoint::vartime_multiscalar_mul(scalars, points).mul_by_cofactor().is_identity()
}

/// 128-bit weights from a hash of the whole batch (`k` binds `R`, the key and the digest), so that
/// nobody can choose a signature with the weights in view.
fn weights(equations: &[Equation]) -> Vec<Scalar> {
    let transcript: Vec<_> =
        equations.iter().flat_map(|e| [e.k.to_bytes(), e.s.to_bytes()]).collect();
    let mut weights = vec![[0; 16]; equations.len()];
    blake3::Hasher::new_derive_key("bftlog 1 batch weights")
        .update(transcript.as_flattened())
        .finalize_xof()
        .fill(weights.as_flattened_mut());
    weights.into_iter().map(|bytes| Scalar::from(u128::from_le_bytes(bytes))).collect()
}
