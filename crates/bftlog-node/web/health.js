// The node itself: the figures and alerts above every view, and the view of its neighbours.

import { h } from "./dom.js";
import { badge, counted, facts, grouped, link, size, table, visible, who } from "./parts.js";
import { call, canWrite } from "./rpc.js";

/** @import { LogRecord, NodeStatus, Peer } from "bftlog" */
/** @import { View } from "./main.js" */
/** @import { Place } from "./place.js" */

/** @param {NodeStatus} status @param {boolean} isLost */
export function identity(status, isLost) {
  const health = status.warnings.length > 0 ? badge("needs attention", "warn") : badge("healthy", "good");
  return [
    who(status.author),
    !canWrite && badge("read-only", "plain"),
    isLost ? badge("offline", "bad") : health,
  ];
}

/** @param {NodeStatus} status */
export function summary(status) {
  /** @param {string} label @param {number} number @param {Place} place */
  const figure = (label, number, place, tone = "") =>
    link(place, [h("strong", { class: tone }, grouped(number)), h("span", {}, label)]);
  return [
    figure("Messages", status.messages, {}),
    figure("Logs", status.logs, { view: "logs" }),
    figure("Forked", status.forked, { view: "logs", only: "forked" }, status.forked ? "bad" : ""),
    figure("Neighbours", status.peers, { view: "node" }),
  ];
}

/** @param {NodeStatus} status @param {LogRecord[]} forks The first few of the forked logs. */
export function alerts(status, forks) {
  const fork = (/** @type {LogRecord} */ { author, seq }) =>
    h(
      "p",
      { class: "alert bad" },
      h(
        "span",
        {},
        who(author),
        ` has forked ${seq ? `after message ${grouped(seq)}` : "at the first message"}.`,
      ),
      link({ view: "graph", author }, "See the fork"),
    );
  const many = () =>
    h(
      "p",
      { class: "alert bad" },
      h("span", {}, `${counted(status.forked, "log")} have forked.`),
      link({ view: "logs", only: "forked" }, "List them"),
    );
  return [
    status.warnings.map((warning) => h("p", { class: "alert warn" }, visible(warning))),
    status.forked > forks.length ? many() : forks.map(fork),
  ];
}

/** @returns {View} */
export function node() {
  const content = h("div");
  return {
    element: content,
    content,
    isPolled: true,
    async draw(_, signal) {
      const [status, { items }] = await Promise.all([
        call("status", {}, signal),
        call("peers", { banned: true }, signal),
      ]);
      const headings = ["Peer", "State", "Link", "Round trip", "Received", "Sent"];
      const alone = h(
        "p",
        { class: "empty" },
        "None yet. Dial one with ",
        code("bftlog connect ADDRESS"),
        ".",
      );
      return [
        h(
          "section",
          { class: "card" },
          h("h2", {}, "Neighbours"),
          items.length ? table(headings, items.map(peer)) : alone,
        ),
        h("section", { class: "card" }, h("h2", {}, "This node"), about(status)),
      ];
    },
  };
}

/** @param {string} text */
const code = (text) => h("code", {}, visible(text));

/** @param {Peer} it */
function peer(it) {
  const state = it.caught_up ? badge("caught up", "good") : badge("fetching", "warn");
  return [
    [
      h("code", { title: it.peer_id }, `…${it.peer_id.slice(-8)}`),
      h("small", {}, visible(it.address.split("/p2p/")[0] ?? "")),
    ],
    it.banned ? [badge("banned", "bad"), h("small", {}, visible(it.banned))] : state,
    it.banned ? "" : `${it.transport}, ${it.direction}`,
    it.round_trip_ms === null ? "" : `${it.round_trip_ms.toFixed(1)} ms`,
    size(it.bytes_in),
    size(it.bytes_out),
  ];
}

/** @param {NodeStatus} status */
function about(status) {
  const store = badge(status.store, status.store === "ok" ? "good" : "bad");
  return facts([
    ["Author", code(status.author)],
    ["Signing", badge(status.signing.replaceAll("_", " "), status.signing === "ready" ? "good" : "warn")],
    ["Own log", counted(status.seq, "message")],
    ["Store", h("span", { class: "spaced" }, store, `${size(status.bytes)} of messages`)],
    ["Frontier digest", code(status.digest)],
    ["Network", h("bdi", {}, visible(status.network))],
    ["Peer id", code(status.peer_id)],
    ["Listens on", status.listen.map((address) => h("div", {}, code(address)))],
    ["Reachability", status.reachability],
    ["Offline proofs", status.offline_proofs.map((author) => h("div", {}, who(author)))],
    ["Version", status.version],
  ]);
}
