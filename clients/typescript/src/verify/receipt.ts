/** Receipts, which show that a quorum of notaries has acknowledged a message. See docs/receipts.md. */

import { numberToBytesLE } from "@noble/curves/utils.js";
import { blake3 } from "@noble/hashes/blake3.js";
import { bytesToHex, concatBytes, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import { document, ensure, hex, list, networkOf, object, u64 } from "./input.js";
import { brokenRule, encodeReference, type Header, verifyHeader, verifyPayload } from "./message.js";
import { keyPoint } from "./signature.js";

const MAX_NOTARIES = 100;
const MAX_COVERED = 4096;
/** The height of a tree over that many messages. */
const MAX_PATH = 12;
const LABEL = utf8ToBytes("\0bftlog ack 1\r\n\0");

/** The notaries that you trust, and how many must agree: by default, more than two thirds. */
export interface Quorum {
  notaries: string[];
  threshold?: number | null;
}

/** What a receipt shows. */
export interface Settlement {
  network: string;
  message: Header;
  /** Absent if the receipt leaves it out. */
  payload?: Uint8Array;
  /** The notaries of the quorum that have acknowledged the message, and when by their own clocks. */
  by: { notary: string; at: Date }[];
}

/**
 * Checks that a receipt, as JSON text or parsed, shows its message to be settled for your quorum on
 * your network. Throws a `VerifyError` if not.
 */
export function verifyReceipt(input: unknown, quorum: Quorum, network = "default"): Settlement {
  const { notaries, threshold } = readQuorum(quorum);
  const sound = readReceipt(input);
  ensure(sound.network === network, "the receipt is of another network");
  const by = sound.by.filter((it) => notaries.has(it.notary));
  ensure(
    by.length >= threshold,
    `${by.length} of the quorum's notaries acknowledge it, and it takes ${threshold}`,
  );
  return { ...sound, by };
}

/** The notaries that two receipts show to have acknowledged rival messages. None if they are not rivals. */
export function faultyNotaries(first: unknown, second: unknown): string[] {
  const [a, b] = [readReceipt(first), readReceipt(second)];
  const isOnePlace = a.message.author === b.message.author && a.message.seq === b.message.seq;
  if (a.network !== b.network || !isOnePlace || a.message.id === b.message.id) return [];
  return a.by.map((it) => it.notary).filter((notary) => b.by.some((it) => it.notary === notary));
}

function readQuorum(quorum: Quorum) {
  const keys = list(quorum.notaries, "`notaries`", MAX_NOTARIES).map((it) => hex(it, "a notary"));
  const [notaries, n] = [new Set(keys), keys.length];
  ensure(notaries.size === n, "the quorum names a notary twice");
  ensure(
    keys.every((key) => keyPoint(hexToBytes(key))),
    "a notary of the quorum is not a usable key",
  );
  const threshold = quorum.threshold ?? Math.floor((2 * n) / 3) + 1;
  const isMajority = Number.isInteger(threshold) && n / 2 < threshold && threshold <= n;
  ensure(isMajority, "the threshold must be more than half of the notaries, and at most all");
  return { notaries, threshold };
}

/** Checks all that needs no quorum. */
function readReceipt(input: unknown): Settlement {
  const fields = object(document(input), "a receipt");
  const network = networkOf(fields);
  const message = soundHeader(fields.message, network);
  const stated = object(fields.message, "`message`").payload ?? undefined;
  const payload = stated === undefined ? undefined : verifyPayload(message, stated);
  const acknowledgements = list(fields.acknowledgements, "`acknowledgements`", MAX_NOTARIES);
  const by = acknowledgements.map((it) => readAcknowledgement(it, message, network));
  ensure(new Set(by.map((it) => it.notary)).size === by.length, "the receipt counts a notary twice");
  return { network, message, payload, by };
}

function soundHeader(value: unknown, network: string): Header {
  const header = verifyHeader(value, network);
  const rule = brokenRule(header);
  ensure(!rule, `a message of the receipt is invalid: ${rule}`);
  return header;
}

function readAcknowledgement(value: unknown, message: Header, network: string) {
  const fields = object(value, "an acknowledgement");
  const header = soundHeader(fields.header, network);
  const clock = Number(u64(fields.clock_ms, "`clock_ms`"));
  const [index, count] = [Number(u64(fields.index, "`index`")), Number(u64(fields.count, "`count`"))];
  ensure(
    clock < 2 ** 47 && index < count && count <= MAX_COVERED,
    "`clock_ms`, `index` or `count` is out of range",
  );
  const path = list(fields.path, "`path`", MAX_PATH).map((it) => hexToBytes(hex(it, "a hash of the path")));

  const root = rootOf(message, index, count, path);
  const payload = concatBytes(
    LABEL,
    hexToBytes(header.author),
    numberToBytesLE(clock, 8),
    numberToBytesLE(count, 4),
    root,
  );
  const isSigned =
    payload.length === header.payloadLength && bytesToHex(blake3(payload)) === header.payloadHash;
  ensure(isSigned, "an acknowledgement is not of this message");
  const dep = header.deps.find((it) => it.author === message.author);
  const reaches = dep && (dep.seq > message.seq || (dep.seq === message.seq && dep.id === message.id));
  ensure(reaches, "an acknowledgement does not depend on the message's log up to that message");
  return { notary: header.author, at: new Date(clock) };
}

/** The root of a tree of `count` leaves, from the leaf at `index` and the hashes on its way up. */
function rootOf(message: Header, index: number, count: number, path: Uint8Array[]): Uint8Array {
  let hash = blake3(concatBytes(Uint8Array.of(0), encodeReference(message)));
  let used = 0;
  for (let [at, width] = [index, count]; width > 1; [at, width] = [at >> 1, (width + 1) >> 1]) {
    if (at % 2 === 0 && at + 1 === width) continue;
    const sibling = path[used++];
    ensure(sibling, "a path is too short");
    hash = blake3(concatBytes(Uint8Array.of(1), ...(at % 2 ? [sibling, hash] : [hash, sibling])));
  }
  ensure(used === path.length, "a path is too long");
  return hash;
}
