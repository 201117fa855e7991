// The timeline: the newest messages, a search, and the box to append.

import { composer } from "./compose.js";
import { h, replace } from "./dom.js";
import {
  arrival,
  choices,
  grouped,
  link,
  opening,
  pager,
  preview,
  searchBox,
  standing,
  who,
} from "./parts.js";
import { call, gather } from "./rpc.js";

/** @import { MessageRecord } from "bftlog" */
/** @import { View } from "./main.js" */
/** @import { Place } from "./place.js" */

const PAGE_SIZE = 50;

/** @returns {View} */
export function timeline() {
  const [search, options] = [searchBox("Search text, or /pattern/"), h("div", { class: "options" })];
  const content = h("section", { class: "card", "aria-label": "Messages" });
  return {
    element: h("div", {}, composer(), h("div", { class: "toolbar" }, search, options), content),
    content,
    enter(place) {
      if (document.activeElement !== search) search.value = place.search ?? "";
      const order = choices([
        ["As received", {}, !isCausal(place)],
        ["Causal order", { ...place, order: "causal", after: "" }, isCausal(place)],
      ]);
      const everyone = { ...place, author: "", after: "" };
      replace(options, [place.author && link(everyone, [who(place.author), "✕"], "button"), order]);
    },
    async draw(place, signal) {
      const { items, next } = await (isCausal(place) ? causal : received)(place, signal);
      const none = place.search ? "No message matches." : "There are no messages yet.";
      if (items.length === 0) return h("p", { class: "empty" }, none);
      return [h("ol", { class: "messages" }, items.map(row)), pager(next, "Newest", "Older")];
    },
  };
}

/** Only the causal order can be searched, or narrowed to an author. @param {Place} place */
function isCausal({ order, search, author }) {
  return Boolean(order || search || author);
}

/** @param {Place} place @param {AbortSignal} signal */
function causal({ search, author, after }, signal) {
  const params = { authors: author ? [author] : [], grep: search ? pattern(search) : null };
  return call("timeline", { ...params, reverse: true, page_size: PAGE_SIZE, after }, signal);
}

/** Here `after` counts the newer messages that are skipped.
 * @param {Place} place @param {AbortSignal} signal */
async function received({ after }, signal) {
  const skipped = Number(after) || 0;
  const items = await gather("messages", { limit: skipped + PAGE_SIZE }, PAGE_SIZE, signal);
  const { messages } = await call("status", {}, signal);
  const older = skipped + PAGE_SIZE;
  const shown = skipped ? items.slice(0, Math.max(messages - skipped, 0)) : items;
  return { items: shown.reverse(), next: messages > older ? String(older) : undefined };
}

/** `/…/` is a regular expression. Other text is found as it is, in either case.
 * @param {string} search */
function pattern(search) {
  return /^\/(.+)\/$/s.exec(search)?.[1] ?? `(?i)${search.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&")}`;
}

/** @param {MessageRecord} message */
function row(message) {
  return h(
    "li",
    {},
    h(
      "a",
      { ...opening(message.id), class: `row ${message.standing}` },
      who(message.author),
      h("span", { class: "seq" }, `#${grouped(message.seq)}`),
      h("span", { class: "text" }, preview(message), standing(message)),
      arrival(message),
    ),
  );
}
