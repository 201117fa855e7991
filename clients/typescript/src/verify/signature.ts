/** The signature rule. Libraries differ on crafted signatures, so it is spelt out on the curve. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, concatBytes } from "@noble/curves/utils.js";
import { sha512 } from "@noble/hashes/sha2.js";

const { Point } = ed25519;
const { ORDER } = Point.Fn;

/** The point of which these bytes are the canonical encoding, if any. */
function point(bytes: Uint8Array) {
  try {
    return Point.fromBytes(bytes, false);
  } catch {
    return undefined;
  }
}

/** The point of a key that can sign: one of prime order. */
export function keyPoint(key: Uint8Array) {
  const found = point(key);
  return found && !found.is0() && found.isTorsionFree() ? found : undefined;
}

export function signatureHolds(key: Uint8Array, digest: Uint8Array, signature: Uint8Array): boolean {
  const [encodedR, s] = [signature.subarray(0, 32), bytesToNumberLE(signature.subarray(32))];
  const [A, R] = [keyPoint(key), point(encodedR)];
  if (!A || !R || s >= ORDER) return false;
  const k = bytesToNumberLE(sha512(concatBytes(encodedR, key, digest))) % ORDER;
  return Point.BASE.multiplyUnsafe(s).subtract(R).subtract(A.multiplyUnsafe(k)).clearCofactor().is0();
}
