/** Proofs of a fork. */

import { document, ensure, list, networkOf, object } from "./input.js";
import { brokenRule, verifyHeader } from "./message.js";

/** What a proof shows: on this network, the author has signed two messages with this seq. */
export interface Fork {
  network: string;
  author: string;
  seq: bigint;
  ids: [string, string];
}

/** Checks a proof, as JSON text or parsed. Throws a `VerifyError` if it does not hold. */
export function verifyProof(input: unknown): Fork {
  const fields = object(document(input), "a proof");
  const network = networkOf(fields);
  const [a, b] = list(fields.fork, "`fork`", 2).map((it) => verifyHeader(it, network));
  ensure(a && b, "a proof has two messages");
  const rule = brokenRule(a) ?? brokenRule(b);
  ensure(!rule, `a message of the proof is invalid: ${rule}`);
  ensure(
    a.author === b.author && a.seq === b.seq && a.prev === b.prev,
    "the two messages do not compete for one place",
  );
  ensure(a.id !== b.id, "the proof holds the same message twice");
  return { network, author: a.author, seq: a.seq, ids: [a.id, b.id] };
}
