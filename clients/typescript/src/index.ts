/** A client for a bftlog node, for browsers and for Node. See also `bftlog/node` and `bftlog/verify`. */

export type * from "./api.js";
export { Client, type Options, payload } from "./client.js";
export { overHttp } from "./http.js";
export { ConnectionError, ErrorCode, Refusal, type Transport } from "./transport.js";
