// Keeps what is shown up to date, at a cost that does not grow with the rate of messages.
//
// The page does not apply events one by one. An event only says that it should ask again, and it
// does not listen while it pauses, so a bulk import costs it a few requests each second.

import { h, replace } from "./dom.js";
import { nextEvent, Refusal } from "./rpc.js";

/** @import { Child } from "./dom.js" */

const LEAST_PAUSE_MS = 250;
const RETRY_MS = 1000;
/** A query that is slow, such as a search, is repeated after this many times its own duration. */
const REST_FACTOR = 4;

/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Calls `changed` at first, after each new event, and when the node is lost or found again.
 * @param {() => void} changed */
export async function watchNode(changed) {
  let listening = new AbortController();
  // A browser allows few connections to one host, so hidden tabs give theirs up.
  document.addEventListener("visibilitychange", () => document.hidden && listening.abort());
  for (;;) {
    const pause = sleep(LEAST_PAUSE_MS);
    listening = new AbortController();
    try {
      if (!document.hidden) await nextEvent(changed, listening.signal);
    } catch {
      changed();
      await sleep(RETRY_MS);
    }
    await pause;
  }
}

/**
 * Runs `work` now and after each `refresh`, one run at a time, until `stop`.
 *
 * @param {(signal: AbortSignal) => Promise<void>} work
 */
export function repeat(work) {
  const life = new AbortController();
  let [isRunning, isStale] = [false, false];
  async function refresh() {
    isStale = true;
    if (isRunning) return;
    isRunning = true;
    while (isStale && !life.signal.aborted) {
      isStale = false;
      const start = performance.now();
      await work(life.signal).catch(reportError);
      await sleep((performance.now() - start) * REST_FACTOR);
    }
    isRunning = false;
  }
  refresh();
  return { refresh, stop: () => life.abort() };
}

/** @typedef {ReturnType<typeof repeat>} Repeated */

/**
 * Keeps `element` filled with what `draw` makes. If the node is lost, the last drawing stays.
 *
 * @param {HTMLElement} element
 * @param {(signal: AbortSignal) => Promise<Child>} draw
 */
export function keepFilled(element, draw) {
  element.setAttribute("aria-busy", "true");
  return repeat(async (signal) => {
    const content = await draw(signal).catch((error) => {
      if (error instanceof Refusal) return h("p", { class: "empty" }, error.message);
      if (!signal.aborted && !(error instanceof TypeError)) throw error;
      return undefined;
    });
    if (content === undefined || signal.aborted) return;
    replace(element, content);
    element.removeAttribute("aria-busy");
  });
}
