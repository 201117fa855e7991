/** The verdicts on a set of messages, and the frontier that follows from them. */

import { numberToBytesLE } from "@noble/curves/utils.js";
import { blake3 } from "@noble/hashes/blake3.js";
import { bytesToHex, concatBytes, hexToBytes } from "@noble/hashes/utils.js";
import type { LogRecord } from "../api.js";
import { VerifyError } from "./input.js";
import { brokenRule, type Header, type Reference, verifyMessage } from "./message.js";

/**
 * A `rejected` message is malformed or not authentic, and says nothing about its author. An
 * `invalid` one is evidence against its author. An `unresolved` one lacks a valid parent.
 */
export type Verdict = "rejected" | "invalid" | "unresolved" | "valid";

export interface Judgement {
  /** One for each message, in the order in which they were given. */
  verdicts: Verdict[];
  /** The frontier, ascending by author. */
  logs: LogRecord[];
  /** Its digest, which a node that holds the same logs shows in `status`. */
  digest: string;
}

/** Judges messages that come in any order, such as the lines of a bundle after its first. */
export function judge(messages: Iterable<unknown>, network = "default"): Judgement {
  const headers = Array.from(messages, (message) => authentic(message, network));
  const graph = new Graph();
  for (const header of headers) {
    if (header) graph.add(header);
  }
  const logs = graph.logs();
  const verdicts = headers.map((header) => (header ? graph.verdict(header) : "rejected"));
  return { verdicts, logs, digest: bytesToHex(subtreeHash(logs, 0)) };
}

function authentic(message: unknown, network: string): Header | undefined {
  try {
    const { payload: _, ...header } = verifyMessage(message, network);
    return header;
  } catch (error) {
    if (error instanceof VerifyError) return undefined;
    throw error;
  }
}

/** A valid message. */
interface Node {
  header: Header;
  prev?: Node;
  successors: Node[];
  /** For each author, the newest dependency in this message's `prev` chain. Its heir takes it. */
  latest?: Map<string, Node>;
}

/** What is known of one author. */
interface Log {
  first: Node[];
  evidence: string[];
}

class Graph {
  readonly #valid = new Map<string, Node>();
  readonly #invalid = new Set<string>();
  readonly #logs = new Map<string, Log>();
  /** Unresolved messages, by the id of a parent that they lack. */
  readonly #waiting = new Map<string, Header[]>();

  verdict({ id }: Header): Verdict {
    return this.#valid.has(id) ? "valid" : this.#invalid.has(id) ? "invalid" : "unresolved";
  }

  add(header: Header) {
    const ready = [header];
    for (const next of ready) {
      if (this.verdict(next) !== "unresolved" || !this.#admit(next)) continue;
      for (const child of this.#waiting.get(next.id) ?? []) ready.push(child);
      this.#waiting.delete(next.id);
    }
  }

  /** Returns whether the message is valid. */
  #admit(header: Header): boolean {
    if (brokenRule(header)) return this.#blame(header);
    const { author, seq, prev: id } = header;
    const parents = [...(id ? [{ author, seq: seq - 1n, id }] : []), ...header.deps];
    const missing = parents.find((parent) => !this.#find(parent));
    if (missing) {
      const waiting = this.#waiting.get(missing.id) ?? [];
      this.#waiting.set(missing.id, waiting);
      waiting.push(header);
      return false;
    }
    const [prev, deps] = [this.#valid.get(id ?? ""), header.deps.flatMap((dep) => this.#find(dep) ?? [])];
    const latest = this.#latest(prev);
    // Rule M7: the dependencies on one author move along one chain.
    if (!deps.every((dep) => leadsTo(latest.get(dep.header.author), dep))) return this.#blame(header);

    for (const dep of deps) latest.set(dep.header.author, dep);
    if (prev) prev.latest = undefined;
    const node = { header, prev, successors: [], latest };
    this.#valid.set(header.id, node);
    (prev?.successors ?? this.#log(author).first).push(node);
    return true;
  }

  /** Only a second successor has to walk the chain again. */
  #latest(tip: Node | undefined): Map<string, Node> {
    if (tip?.latest) return tip.latest;
    const latest = new Map<string, Node>();
    for (let node = tip; node; node = node.prev) {
      for (const dep of node.header.deps) {
        if (!latest.has(dep.author)) latest.set(dep.author, this.#find(dep) as Node);
      }
    }
    return latest;
  }

  #find({ author, seq, id }: Reference): Node | undefined {
    const node = this.#valid.get(id);
    return node?.header.author === author && node.header.seq === seq ? node : undefined;
  }

  #blame({ author, id }: Header): false {
    this.#invalid.add(id);
    this.#log(author).evidence.push(id);
    return false;
  }

  #log(author: string): Log {
    const log = this.#logs.get(author) ?? { first: [], evidence: [] };
    this.#logs.set(author, log);
    return log;
  }

  logs(): LogRecord[] {
    return [...this.#logs.keys()].sort().map((author) => {
      const { first, evidence } = this.#log(author);
      let [last, successors]: [Node | undefined, Node[]] = [undefined, first];
      while (successors.length === 1) {
        last = successors[0];
        successors = last?.successors ?? [];
      }
      const forks = successors
        .map((it) => it.header.id)
        .sort()
        .slice(0, 2);
      return {
        author,
        phase: forks.length ? "forked" : "growing",
        seq: Number(last?.header.seq ?? 0),
        last: last?.header.id ?? null,
        forks,
        invalid: forks.length ? null : (evidence.sort()[0] ?? null),
      };
    });
  }
}

/** Whether `earlier`, if there is one, is `later` or on its `prev` chain. */
function leadsTo(earlier: Node | undefined, later: Node): boolean {
  let node: Node | undefined = later;
  while (earlier && node && node.header.seq > earlier.header.seq) node = node.prev;
  return !earlier || node === earlier;
}

/** The hash of the logs whose authors agree in their first `digits` hex digits. */
function subtreeHash(logs: LogRecord[], digits: number): Uint8Array {
  if (logs.length === 0) return new Uint8Array(32);
  if (logs.length <= 8 || digits === 16)
    return blake3(concatBytes(Uint8Array.of(0), ...logs.map(encodeState)));
  const child = (digit: string) =>
    subtreeHash(
      logs.filter((log) => log.author[digits] === digit),
      digits + 1,
    );
  return blake3(concatBytes(Uint8Array.of(1), ...Array.from("0123456789abcdef", child)));
}

function encodeState({ author, seq, last, forks, invalid }: LogRecord): Uint8Array {
  const option = (ids: string | null) => hexToBytes(ids ? `01${ids}` : "00");
  return concatBytes(
    hexToBytes(author),
    numberToBytesLE(seq, 8),
    option(last),
    option(forks.join("")),
    option(invalid),
  );
}
