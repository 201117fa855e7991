// The graph: the newest messages, the causal history of one, or all around a fork.

import { h, replace, saveButton } from "./dom.js";
import { drawing } from "./drawing.js";
import { choices, counted, grouped, short, who } from "./parts.js";
import { call, gather } from "./rpc.js";

/** @import { LogRecord, MessageRecord } from "bftlog" */
/** @import { View } from "./main.js" */

/** More messages than this make a picture that nobody can follow. */
const DRAWN = 40;
const NAMED_AUTHORS = 8;

/** @returns {View} */
export function graph() {
  const toolbar = h("div", { class: "toolbar" });
  const content = h("section", { class: "card", "aria-label": "Graph" });
  return {
    element: h("div", {}, toolbar, content),
    content,
    enter(place) {
      const focus = place.author ? who(place.author) : place.history && `History of ${short(place.history)}`;
      toolbar.hidden = !focus;
      replace(
        toolbar,
        choices([
          ["Newest messages", { view: "graph" }, false],
          [focus, place, true],
        ]),
      );
    },
    async draw({ author, history }, signal) {
      if (author) return around(await call("state", { author }, signal), signal);
      const messages = history
        ? await gather("history", { message: history, limit: DRAWN }, DRAWN, signal)
        : await gather("messages", { limit: DRAWN }, DRAWN, signal);
      if (messages.length === 0) return h("p", { class: "empty" }, "There are no messages yet.");
      const caption =
        messages.length === DRAWN && h("p", { class: "caption" }, `The ${DRAWN} most recently received.`);
      return [caption, ...drawing(messages, new Set(), history ?? "newest")];
    },
  };
}

/** The end of a log, its dead branches, and the messages that rest on those.
 * @param {LogRecord} log @param {AbortSignal} signal */
async function around(log, signal) {
  const { author } = log;
  const show = (/** @type {string} */ message) => call("show", { message }, signal);
  const [end, witnesses, newest, impacted] = await Promise.all([
    gather("log", { author, tail: log.forks.length ? 2 : DRAWN }, DRAWN, signal),
    Promise.all(log.forks.map(show)),
    log.forks.length ? gather("messages", { authors: [author], limit: DRAWN / 4 }, DRAWN, signal) : [],
    gather("impact", { author }, DRAWN + 1, signal),
  ]);
  const own = [...end, ...witnesses, ...newest.filter((it) => it.standing === "dead")];
  const resting = impacted.slice(0, DRAWN);
  const relied = new Set(
    resting.flatMap((it) => it.deps.filter((dep) => dep.author === author).map((dep) => dep.id)),
  );
  for (const { id } of own) relied.delete(id);
  const messages = [...own, ...(await Promise.all([...relied].map(show))), ...resting];
  if (messages.length === 0) return h("p", { class: "empty" }, "This log has no messages.");
  const ids = new Set(resting.map((it) => it.id));
  return [log.forks.length > 0 && account(log, impacted), ...drawing(messages, ids, author)];
}

/** The fork in words. @param {LogRecord} log @param {MessageRecord[]} impacted */
function account({ author, seq }, impacted) {
  const authors = [...new Set(impacted.map((it) => it.author))];
  const isPartial = impacted.length > DRAWN;
  const count = isPartial ? `More than ${DRAWN} messages` : counted(impacted.length, "message");
  const named = authors.slice(0, NAMED_AUTHORS).flatMap((it, index) => [index > 0 && ", ", who(it)]);
  const others = isPartial || authors.length > NAMED_AUTHORS ? " and maybe others" : "";
  const impact = impacted.length
    ? [`${count} by `, named, `${others} ${impacted.length === 1 ? "rests" : "rest"} on a dead branch.`]
    : "No other log rests on a dead branch.";
  const proof = async () => `${JSON.stringify(await call("proof", { author }))}\n`;
  return h(
    "div",
    { class: "account" },
    h(
      "div",
      {},
      h("p", {}, who(author), ` signed more than one message ${grouped(seq + 1)}, so the log has ended.`),
      h("p", {}, impact),
    ),
    saveButton("Save the proof", `proof-${short(author)}.json`, proof),
  );
}
