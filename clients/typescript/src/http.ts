/** A node's HTTP server. */

import { Client } from "./client.js";
import { ConnectionError, decode, encode, failure, lines, type Transport } from "./transport.js";

/** A stream of events that misses four of the node's heartbeats is taken for lost. */
const SILENCE_MS = 60_000;

/** A client for the node at a base URL, with the line in its `http.token` or `http-read.token`. */
export function overHttp(url: string | URL, token: string): Client {
  const base = new URL(url).href.replace(/\/$/, "");
  const headers = { authorization: `Bearer ${token.trim()}`, "content-type": "application/json" };

  async function request(path: string, init: RequestInit): Promise<Response> {
    const response = await fetch(base + path, { ...init, headers, redirect: "error" });
    if (response.ok) return response;
    // The node's refusals are JSON-RPC errors. Anything else is a proxy's.
    const text = await response.text();
    if (text.startsWith('{"jsonrpc"')) decode(text);
    throw new ConnectionError(`HTTP status ${response.status} from ${base}`);
  }

  const transport: Transport = {
    async call(method, params, signal) {
      const body = encode(method, params);
      try {
        return decode(await (await request("/rpc", { method: "POST", body, signal })).text()).result;
      } catch (error) {
        throw failure(error, base, signal);
      }
    },
    async *events(params, signal) {
      const query = new URLSearchParams({ params: JSON.stringify(params) });
      try {
        for await (const line of lines(chunks(await request(`/events?${query}`, { signal })))) {
          if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
        }
      } catch (error) {
        throw failure(error, base, signal);
      }
    },
  };
  return new Client(transport);
}

/** The body of a response, which ends early if it falls silent. */
async function* chunks({ body }: Response): AsyncGenerator<Uint8Array> {
  const reader = body?.getReader();
  const hangUp = () => reader?.cancel().catch(() => {});
  try {
    while (reader) {
      const silence = setTimeout(hangUp, SILENCE_MS);
      const { value } = await reader.read().finally(() => clearTimeout(silence));
      if (!value) return;
      yield value;
    }
  } finally {
    await hangUp();
  }
}
