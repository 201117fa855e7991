/** The control socket, which only Node can reach. */

import { existsSync } from "node:fs";
import { open } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { Client } from "./client.js";
import { decode, encode, failure, lines, type Transport } from "./transport.js";

/** The longest path of a socket that every system takes. */
const SOCKET_PATH_BYTES = 100;

/** A client for the node on this machine that runs in `home`. */
export function atHome(home: string): Client {
  const path = join(home, "control.sock");
  const isLong = Buffer.byteLength(path) > SOCKET_PATH_BYTES && existsSync("/proc/self/fd");

  async function* replies(request: string, signal?: AbortSignal) {
    let directory: Awaited<ReturnType<typeof open>> | undefined;
    try {
      directory = isLong ? await open(home) : undefined;
      const address = directory ? `/proc/self/fd/${directory.fd}/control.sock` : path;
      const socket = connect({ path: address, signal });
      socket.write(request);
      for await (const line of lines(socket)) yield decode(line);
    } catch (error) {
      throw failure(error, home, signal);
    } finally {
      await directory?.close();
    }
  }

  const transport: Transport = {
    async call(method, params, signal) {
      for await (const reply of replies(encode(method, params), signal)) {
        if ("result" in reply) return reply.result;
      }
    },
    async *events(params, signal) {
      for await (const reply of replies(encode("subscribe", params), signal)) {
        if (reply.params) yield reply.params.item;
      }
    },
  };
  return new Client(transport);
}
