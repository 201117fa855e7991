// Receipts against the shared vectors.

import assert from "node:assert/strict";
import { test } from "node:test";
import { faultyNotaries, VerifyError, verifyReceipt } from "bftlog/verify";
import { vectors } from "./nodes.js";

const { quorum, cases, conflicts } = vectors("receipts.json");

for (const { name, receipt, by } of cases) {
  test(`receipt: ${name}`, () => {
    const verify = () => verifyReceipt(JSON.stringify(receipt), quorum).by.map((it) => it.notary);
    if (by) assert.deepEqual(verify(), by);
    else assert.throws(verify, VerifyError);
  });
}

test("two receipts for one place name the notaries that signed both", () => {
  assert(conflicts.length > 0);
  for (const {
    cases: [a, b],
    notaries,
  } of conflicts) {
    assert.deepEqual(faultyNotaries(cases[a].receipt, cases[b].receipt).sort(), notaries.toSorted());
    assert.deepEqual(faultyNotaries(cases[a].receipt, cases[a].receipt), []);
  }
});

test("the quorum and the network are the verifier's own, and must be sound", () => {
  const { receipt, by } = cases.find((/** @type {{ by: unknown }} */ it) => it.by);
  assert.throws(() => verifyReceipt(receipt, quorum, "other"), /another network/);
  for (const unsound of [
    { notaries: [] },
    { notaries: [by[0], by[0].toUpperCase()] },
    { notaries: [by[0], by[1]], threshold: 1 },
    { notaries: [by[0], by[1], "01".padEnd(64, "0")], threshold: 2 },
  ]) {
    assert.throws(() => verifyReceipt(receipt, unsound), VerifyError);
  }
});
