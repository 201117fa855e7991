/** Checks messages, logs and proofs with no node. It follows bftlog's docs/protocol.md. */

export { parseJson, VerifyError } from "./verify/input.js";
export { type Judgement, judge, type Verdict } from "./verify/logs.js";
export { type Header, type Message, type Reference, verifyMessage } from "./verify/message.js";
export { type Fork, verifyProof } from "./verify/proof.js";
export { faultyNotaries, type Quorum, type Settlement, verifyReceipt } from "./verify/receipt.js";
