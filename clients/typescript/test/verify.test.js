// The verifier against the shared vectors, and against a real node.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { judge, VerifyError, verifyMessage, verifyProof } from "bftlog/verify";
import { BINARY, Node, sign, vectors } from "./nodes.js";

/** @import { Client } from "bftlog" */

const { network, encodings, cases } = vectors("vectors.json");

/** A node's verdict on each message, and its frontier. @param {Client} client @param {unknown[]} messages */
async function judgedBy(client, messages) {
  const { problems } = await client.call("import", { messages });
  const verdicts = messages.map((_, index) => problems.find((it) => it.index === index)?.verdict ?? "valid");
  const [{ items }, { digest }] = [await client.call("frontier", {}), await client.call("status", {})];
  return { verdicts, logs: items, digest };
}

/** @param {() => unknown} check */
function holds(check) {
  try {
    return Boolean(check());
  } catch (error) {
    assert(error instanceof VerifyError, String(error));
    return false;
  }
}

test("the encodings have their ids, on their network only", () => {
  assert.equal(encodings.length, 2);
  for (const { message } of encodings) {
    assert.equal(verifyMessage({ ...message, id: undefined }, network).id, message.id);
    assert.throws(() => verifyMessage(message, "other"), VerifyError);
  }
});

for (const { name, messages, frontier } of cases) {
  test(`vector: ${name}`, async (t) => {
    const judgement = judge(messages, network);
    assert.deepEqual(judgement.logs, frontier);
    assert.deepEqual(judge(messages.toReversed(), network).logs, frontier);
    assert.deepEqual(judgement, await judgedBy((await Node.start(t)).client, messages));
  });
}

test("a random history with forks and broken rules is judged as a node judges it", async (t) => {
  let state = 1;
  const random = (/** @type {number} */ bound) => {
    state = (state * 48271) % 0x7fffffff;
    return state % bound;
  };
  /** @type {ReturnType<typeof sign>[][]} */
  const logs = Array.from({ length: 24 }, () => []);
  const pick = (/** @type {number} */ author, /** @type {number} */ odds) => {
    const log = logs[author] ?? [];
    return log.at(random(odds) ? -1 : random(log.length + 1));
  };
  for (let step = 0; step < 200; step++) {
    const author = random(logs.length);
    const deps = random(2) ? [pick(random(3), 2) ?? []].flat() : [];
    logs[author]?.push(sign(author, pick(author, 12) ?? null, String(step), deps));
  }
  const messages = logs.flat().filter(() => random(50));
  const judgement = judge(messages);
  assert.deepEqual(new Set(judgement.verdicts), new Set(["valid", "invalid", "unresolved"]));
  assert.deepEqual(judgement, await judgedBy((await Node.start(t)).client, messages));
});

test("a malformed field is rejected, as a node rejects it", async (t) => {
  const message = sign(1, null, "hello");
  const odd = [null, -1, 1.5, "1", [], {}, "zz".repeat(32), "aGVsbG9=", "aGVsbG8", "aGVs bG8=", true];
  const messages = Object.keys(message).flatMap((field) =>
    odd.map((value) => ({ ...message, [field]: value })),
  );
  assert.deepEqual(judge(messages), await judgedBy((await Node.start(t)).client, messages.slice()));
});

test("a proof holds exactly when `bftlog verify` says so", () => {
  const first = sign(1, null, "first");
  const [left, right] = [sign(1, first, "left"), sign(1, first, "right")];
  const [far, onSelf] = [{ seq: 2 ** 60 - 1, id: first.id }, sign(1, first, "", [first])];
  const proof = (/** @type {unknown[]} */ fork, changes = {}) =>
    JSON.stringify({ bftlog: 1, network, fork, ...changes }).replaceAll(String(2 ** 60), String(2n ** 60n));
  const texts = {
    sound: [proof([left, right]), proof([right, left]), proof([sign(1, far, "a"), sign(1, far, "b")])],
    unsound: [
      ...[[left, left], [left, first], [left], [left, right, right], [left, onSelf]].map((it) => proof(it)),
      ...[{ seq: 3 }, { id: first.id }, { signature: left.signature }].map((it) =>
        proof([left, { ...right, ...it }]),
      ),
      ...[{ network: "other" }, { bftlog: 2 }].map((it) => proof([left, right], it)),
      proof([first, sign(2, null, "first")]),
      "{",
    ],
  };
  for (const input of [...texts.sound, ...texts.unsound]) {
    const expected = texts.sound.includes(input);
    assert.equal(
      holds(() => verifyProof(input)),
      expected,
      input,
    );
    assert.equal(spawnSync(BINARY, ["verify", "-"], { input }).status === 0, expected, input);
  }
});
