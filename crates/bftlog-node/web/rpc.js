// The node's control methods, over HTTP.

/** @import { Lists, Methods } from "bftlog" */

const TOKEN_KEY = "bftlog-token";

/** An error that the node has answered with. */
export class Refusal extends Error {
  /** @param {{ code: number, message: string }} error @param {number} status */
  constructor({ code, message }, status) {
    super(message);
    this.code = code;
    this.status = status;
  }
}

/** Whether the token may sign. The node says so with every answer. */
export let canWrite = false;

/** Keeps a token for as long as this tab is open. @param {string} token */
export function keepToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string} path @param {RequestInit} options */
async function request(path, options) {
  const headers = { authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` };
  const response = await fetch(path, { ...options, headers });
  if (!response.ok) throw new Refusal((await response.json()).error, response.status);
  canWrite = response.headers.get("bftlog-access") === "full";
  return response;
}

/**
 * @template {keyof Methods} M
 * @param {M} method
 * @param {Methods[M]["params"]} params
 * @param {AbortSignal} [signal] Also ends the node's work on the request.
 * @returns {Promise<Methods[M]["result"]>}
 */
export async function call(method, params, signal) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const response = await request("rpc", { method: "POST", body, signal });
  const { result, error } = await response.json();
  if (error) throw new Refusal(error, response.status);
  return result;
}

/**
 * The first `count` items of a list. Large payloads can spread even a few over several pages.
 *
 * @template {keyof Lists} M
 * @param {M} method
 * @param {Methods[M]["params"]} params
 * @param {number} count
 * @param {AbortSignal} signal
 */
export async function gather(method, params, count, signal) {
  /** @type {Lists[M][]} */
  const items = [];
  /** @type {string | undefined} */
  let after;
  do {
    const page = await call(method, { ...params, page_size: count - items.length, after }, signal);
    items.push(.../** @type {Lists[M][]} */ (page.items));
    after = page.next;
  } while (after && items.length < count);
  return items;
}

/**
 * Subscribes to events, calls `started` once that is in place, and returns at the first event.
 *
 * @param {() => void} started
 * @param {AbortSignal} signal
 */
export async function nextEvent(started, signal) {
  const { body } = await request("events", { signal });
  const reader = /** @type {ReadableStream} */ (body).pipeThrough(new TextDecoderStream()).getReader();
  let [text, events] = ["", 0];
  while (events < 2) {
    const { value, done } = await reader.read();
    if (done) throw new Error("the node has stopped");
    const lines = (text + value).split("\n");
    text = lines.pop() ?? "";
    const before = events;
    events += lines.filter((line) => line.startsWith("id:")).length;
    if (before === 0 && events > 0) started();
  }
  await reader.cancel();
}
