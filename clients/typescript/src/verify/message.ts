/** One message: its bytes, its signature, and the rules that need no other message. */

import { numberToBytesLE } from "@noble/curves/utils.js";
import { blake3 } from "@noble/hashes/blake3.js";
import { bytesToHex, concatBytes, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import { base64, document, ensure, hex, list, object, u64 } from "./input.js";
import { signatureHolds } from "./signature.js";

const MAX_DEPS = 256;
const MAX_PAYLOAD_BYTES = 1 << 20;
const NO_ID = "0".repeat(64);

/** Names one message. Keys and ids are lower-case hex. */
export interface Reference {
  author: string;
  seq: bigint;
  id: string;
}

/** A header whose signature holds. */
export interface Header extends Reference {
  prev: string | null;
  deps: Reference[];
  payloadLength: number;
  payloadHash: string;
}

/** An authentic message: its author has signed it, with this payload. */
export interface Message extends Header {
  payload: Uint8Array;
}

/**
 * Checks that a message, as JSON text or parsed, is signed by its author for this network. Throws
 * a `VerifyError` if not. Whether it is valid also depends on its parents: see `judge`.
 */
export function verifyMessage(input: unknown, network = "default"): Message {
  const fields = object(document(input), "a message");
  const header = verifyHeader(fields, network);
  return { ...header, payload: verifyPayload(header, fields.payload) };
}

export function verifyPayload(header: Header, value: unknown): Uint8Array {
  const payload = base64(value, "`payload`");
  const isSigned =
    payload.length === header.payloadLength && bytesToHex(blake3(payload)) === header.payloadHash;
  ensure(isSigned, "the payload is not the one that was signed");
  return payload;
}

export function verifyHeader(value: unknown, network: string): Header {
  const fields = object(value, "a message");
  const prev = hex(fields.prev ?? NO_ID, "`prev`");
  const header = {
    author: hex(fields.author, "`author`"),
    seq: u64(fields.seq, "`seq`"),
    prev: prev === NO_ID ? null : prev,
    deps: list(fields.deps, "`deps`", MAX_DEPS).map(readReference),
    payloadLength: Number(u64(fields.payload_len, "`payload_len`")),
    payloadHash: hex(fields.payload_hash, "`payload_hash`"),
  };
  ensure(header.payloadLength <= MAX_PAYLOAD_BYTES, `a payload has at most ${MAX_PAYLOAD_BYTES} bytes`);

  const key = blake3(utf8ToBytes(network), { context: utf8ToBytes("bftlog 1 network") });
  const digest = blake3(encodeHeader(header), { key });
  const signature = hexToBytes(hex(fields.signature, "`signature`", 64));
  ensure(
    signatureHolds(hexToBytes(header.author), digest, signature),
    "the signature does not hold on this network",
  );
  const id = bytesToHex(blake3(concatBytes(digest, signature)));
  ensure(hex(fields.id ?? id, "`id`") === id, "the id is not that of this message");
  return { ...header, id };
}

function readReference(value: unknown): Reference {
  const { author, seq, id } = object(value, "a dependency");
  return { author: hex(author, "`author`"), seq: u64(seq, "`seq`"), id: hex(id, "`id`") };
}

function encodeHeader(header: Omit<Header, "id">): Uint8Array {
  return concatBytes(
    Uint8Array.of(1),
    encodeReference({ ...header, id: header.prev ?? NO_ID }),
    numberToBytesLE(header.deps.length, 8),
    ...header.deps.map(encodeReference),
    numberToBytesLE(header.payloadLength, 4),
    hexToBytes(header.payloadHash),
  );
}

export function encodeReference({ author, seq, id }: Reference): Uint8Array {
  return concatBytes(hexToBytes(author), numberToBytesLE(seq, 8), hexToBytes(id));
}

/** The rule that a header breaks by itself, if any. */
export function brokenRule({ author, seq, prev, deps }: Header): string | undefined {
  if (seq === 0n) return "its seq is 0";
  if ((seq === 1n) !== (prev === null)) return "exactly the first message of a log has no `prev`";
  if (deps.some((dep, index) => dep.author <= (deps[index - 1]?.author ?? ""))) {
    return "the authors of its dependencies do not strictly ascend";
  }
  if (deps.some((dep) => dep.author === author)) return "it depends on its own author";
  return deps.some((dep) => dep.seq === 0n) ? "it depends on seq 0" : undefined;
}
