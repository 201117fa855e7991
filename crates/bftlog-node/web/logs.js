// The logs that the node holds, a page at a time.

import { h, replace } from "./dom.js";
import { badge, choices, grouped, link, opening, pager, searchBox, short, table, who } from "./parts.js";
import { call } from "./rpc.js";

/** @import { LogRecord } from "bftlog" */
/** @import { View } from "./main.js" */

const PAGE_SIZE = 50;

/** @returns {View} */
export function logs() {
  const [search, options] = [searchBox("Find by name or key"), h("div", { class: "options" })];
  const content = h("section", { class: "card", "aria-label": "Logs" });
  return {
    element: h("div", {}, h("div", { class: "toolbar" }, search, options), content),
    content,
    enter(place) {
      if (document.activeElement !== search) search.value = place.search ?? "";
      const kinds = choices([
        ["All", { view: "logs" }, !place.only],
        ["Forked", { view: "logs", only: "forked" }, Boolean(place.only)],
      ]);
      replace(options, kinds);
    },
    async draw({ search, only, after }, signal) {
      const { items, next } = search
        ? { items: [await call("state", { author: search.trim() }, signal)], next: undefined }
        : await call(only ? "forks" : "frontier", { page_size: PAGE_SIZE, after }, signal);
      const none = only ? "No log has forked." : "There are no logs yet.";
      if (items.length === 0) return h("p", { class: "empty" }, none);
      return [
        table(["Author", "State", "Length", "Last message"], items.map(row)),
        pager(next, "First", "Next"),
      ];
    },
  };
}

/** @param {LogRecord} log */
function row({ author, phase, seq, last, invalid }) {
  const state = [
    phase === "forked"
      ? [badge("forked", "bad"), link({ view: "graph", author }, "See the fork")]
      : badge("growing", "good"),
    invalid && h("a", opening(invalid), "Has signed an invalid message"),
  ];
  return [
    link({ author }, who(author), "quiet"),
    h("span", { class: "spaced" }, state),
    grouped(seq),
    last ? h("a", opening(last), h("code", {}, short(last))) : "none",
  ];
}
