// Real nodes and forged histories, for the tests here and in the browser. BFTLOG names the binary.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { ed25519 } from "@noble/curves/ed25519.js";
import { numberToBytesLE } from "@noble/curves/utils.js";
import { blake3 } from "@noble/hashes/blake3.js";
import { bytesToHex, concatBytes, hexToBytes } from "@noble/hashes/utils.js";
import { atHome } from "bftlog/node";

/** @import { ChildProcess } from "node:child_process" */
/** @import { TestContext } from "node:test" */
/** @import { Reference } from "bftlog" */

export const REPOSITORY = fileURLToPath(new URL("../../..", import.meta.url));
export const BINARY = process.env.BFTLOG ?? join(REPOSITORY, "target/debug/bftlog");
/** Far more than anything needs, also on a loaded machine. Set it lower to see a failure sooner. */
export const DEADLINE_MS = Number(process.env.DEADLINE_MS ?? 120_000);

/** @param {string} name A file of the vectors that the Rust tests use. */
export function vectors(name) {
  return JSON.parse(readFileSync(join(REPOSITORY, "crates/bftlog-core/tests", name), "utf8"));
}

/** Polls until `probe` gives something true.
 * @template T @param {string} what @param {() => Promise<T>} probe */
export async function until(what, probe) {
  for (const deadline = Date.now() + DEADLINE_MS; Date.now() < deadline; await sleep(10)) {
    const value = await probe();
    if (value) return value;
  }
  assert.fail(`gave up waiting until ${what}`);
}

let started = 0;

/** A `bftlog run` that keeps its HTTP address across restarts, and ends with its test. */
export class Node {
  directory = mkdtempSync(join(tmpdir(), "bftlog-"));
  /** Too long for the address of a socket. */
  home = join(this.directory, "home".repeat(30));
  client = atHome(this.home);
  /** On an address of its own, no other program takes the port while the node is down. */
  url = `http://127.78.${process.pid % 250}.${(started++ % 250) + 1}:0`;
  /** @type {string[]} */
  flags = [];
  /** @type {ChildProcess | undefined} */
  #process;

  /** @param {TestContext} test @param {(node: Node) => void} [prepare] */
  static async start(test, prepare) {
    const node = new Node();
    test.after(async () => {
      await node.end("SIGKILL");
      rmSync(node.directory, { recursive: true });
    });
    prepare?.(node);
    await node.launch();
    return node;
  }

  async launch() {
    const flags = ["--listen", "127.0.0.1:0", "--no-discovery", "--http", this.url.replace("http://", "")];
    const env = { ...process.env, RUST_LOG: "error" };
    const child = spawn(BINARY, ["--home", this.home, "run", ...flags, ...this.flags], {
      env,
      stdio: "inherit",
    });
    this.#process = child;
    this.url = await until("the node answers", async () => {
      assert.equal(child.exitCode, null, "the node ended at its start");
      return (await this.client.call("status", {}).catch(() => undefined))?.http;
    });
  }

  /** @param {"SIGTERM" | "SIGKILL"} signal */
  async end(signal) {
    const child = this.#process;
    this.#process = undefined;
    if (child?.kill(signal)) await once(child, "exit");
  }

  token(name = "http.token") {
    return readFileSync(join(this.home, name), "utf8").trim();
  }

  /** @param {Node} other */
  async connect(other) {
    const { listen } = await other.client.call("status", {});
    await this.client.call("connect", { address: listen[0] ?? "" });
  }
}

/**
 * Signs a message of the default network, right or wrong. The same number gives the same author.
 *
 * @param {number} signer
 * @param {{ seq: number, id: string } | null} prev
 * @param {string | Uint8Array} content
 * @param {Reference[]} [parents] Its dependencies.
 */
export function sign(signer, prev, content, parents = []) {
  const [secret, payload] = [blake3(numberToBytesLE(signer, 4)), Buffer.from(content)];
  const author = bytesToHex(ed25519.getPublicKey(secret));
  const deps = parents.map(({ author, seq, id }) => ({ author, seq, id }));
  deps.sort((a, b) => a.author.localeCompare(b.author));
  const seq = (prev?.seq ?? 0) + 1;
  const encode = (/** @type {Reference} */ it) =>
    concatBytes(hexToBytes(it.author), numberToBytesLE(BigInt(it.seq), 8), hexToBytes(it.id));
  const header = concatBytes(
    Uint8Array.of(1),
    encode({ author, seq, id: prev?.id ?? "0".repeat(64) }),
    numberToBytesLE(deps.length, 8),
    ...deps.map(encode),
    numberToBytesLE(payload.length, 4),
    blake3(payload),
  );
  const digest = blake3(header, {
    key: blake3(Buffer.from("default"), { context: Buffer.from("bftlog 1 network") }),
  });
  const signature = ed25519.sign(digest, secret);
  return {
    ...{ author, seq, prev: prev?.id ?? null, deps },
    ...{
      payload_len: payload.length,
      payload_hash: bytesToHex(blake3(payload)),
      payload: payload.toString("base64"),
    },
    ...{ signature: bytesToHex(signature), id: bytesToHex(blake3(concatBytes(digest, signature))) },
  };
}
