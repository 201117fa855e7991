// Starts the page, and shows the view that the address names.

import { detail } from "./detail.js";
import { byId, byKey, h, replace } from "./dom.js";
import { graph } from "./graph.js";
import { alerts, identity, node, summary } from "./health.js";
import { onKey } from "./keys.js";
import { keepFilled, repeat, watchNode } from "./live.js";
import { logs } from "./logs.js";
import { directory, link } from "./parts.js";
import { here } from "./place.js";
import { call, canWrite, gather, hasToken, keepToken, Refusal } from "./rpc.js";
import { timeline } from "./timeline.js";

/** @import { NodeStatus } from "bftlog" */
/** @import { Child } from "./dom.js" */
/** @import { Repeated } from "./live.js" */
/** @import { Place } from "./place.js" */

/**
 * A view is made once, so that what was typed into it stays.
 *
 * @typedef {object} View
 * @property {HTMLElement} element All of it.
 * @property {HTMLElement} content The part that `draw` fills.
 * @property {(place: Place) => void} [enter] Sets its controls to a place.
 * @property {(place: Place, signal: AbortSignal) => Promise<Child>} draw
 * @property {boolean} [isPolled] What it shows can change without an event.
 */

/** Neighbours, names and warnings change without an event. */
const POLL_MS = 2000;
const NAMED_FORKS = 2;

const views = new Map(Object.entries({ Timeline: timeline(), Graph: graph(), Logs: logs(), Node: node() }));

/** @type {{ place: Place, view?: View, content?: Repeated, detail?: Repeated }} */
const shown = { place: {} };
/** @type {NodeStatus | undefined} */
let status;

/** Takes a token out of the address, where it would be bookmarked and seen. */
function takeToken() {
  const token = /^#token=([\w.~+/=-]+)$/.exec(location.hash)?.[1];
  if (token) {
    keepToken(token);
    history.replaceState(null, "", location.pathname);
  }
  return Boolean(token);
}

function navigate() {
  const [place, before] = [here(), shown.place];
  const [title, view] = /** @type {[string, View]} */ (
    [...views].find(([title]) => title.toLowerCase() === place.view) ?? [...views][0]
  );
  const tab = (/** @type {string} */ name) => {
    const tab = link({ view: name.toLowerCase() }, name);
    if (name === title) tab.setAttribute("aria-current", "page");
    return tab;
  };
  replace(byId("tabs"), [...views.keys()].map(tab));
  document.title = `${title} · bftlog`;
  if (view !== shown.view) byId("view").replaceChildren(view.element);
  if (view !== shown.view || place.after !== before.after) scrollTo(0, 0);
  view.enter?.(place);

  shown.content?.stop();
  shown.detail?.stop();
  const [panel, { message }] = [byId("detail"), place];
  Object.assign(shown, {
    place,
    view,
    content: keepFilled(view.content, (signal) => view.draw(place, signal)),
    detail: message ? keepFilled(panel, (signal) => detail(message, signal)) : undefined,
  });
  panel.hidden = !message;
  if (!message) panel.replaceChildren();
  if (message !== before.message) (message ? panel : byKey(view.content, before.message))?.focus();
}

function refreshViews() {
  shown.content?.refresh();
  shown.detail?.refresh();
}

async function drawHeader() {
  const frame = byId("alerts");
  try {
    const [now, forks] = await Promise.all([call("status", {}), call("forks", { page_size: NAMED_FORKS })]);
    status = now;
    directory.me = now.author;
    document.body.classList.toggle("writable", canWrite);
    replace(byId("identity"), identity(now, false));
    replace(byId("summary"), summary(now));
    replace(frame, alerts(now, forks.items));
  } catch (error) {
    if (error instanceof Refusal && error.status === 401)
      return askForToken("The node does not know this token.");
    if (status) replace(byId("identity"), identity(status, true));
    const why = error instanceof Refusal ? `: ${error.message}` : "";
    replace(
      frame,
      h("p", { class: "alert warn" }, `The node does not answer${why}. This page keeps trying.`),
    );
  }
}

/** Returns whether they have changed. @param {AbortSignal} signal */
async function learnNames(signal) {
  const named = await gather("names", {}, Number.MAX_SAFE_INTEGER, signal).catch(() => undefined);
  const { names } = directory;
  if (!named || (named.length === names.size && named.every((it) => names.get(it.author) === it.name)))
    return false;
  directory.names = new Map(named.map((it) => [it.author, it.name]));
  return true;
}

/** @param {string} why */
function askForToken(why) {
  document.body.classList.add("locked");
  const advice = [
    "Run ",
    h("code", {}, "bftlog web"),
    " where the node runs, and open the link that it prints.",
  ];
  replace(byId("alerts"), h("section", { class: "card welcome" }, h("h2", {}, why), h("p", {}, advice)));
}

async function start() {
  await Promise.all([drawHeader(), learnNames(new AbortController().signal)]);
  if (document.body.classList.contains("locked")) return;
  navigate();
  const header = repeat(drawHeader);
  const names = repeat(async (signal) => {
    if (await learnNames(signal)) refreshViews();
  });
  watchNode(() => {
    header.refresh();
    refreshViews();
  });
  setInterval(() => {
    if (document.hidden) return;
    header.refresh();
    names.refresh();
    if (shown.view?.isPolled) refreshViews();
  }, POLL_MS);
  addEventListener("keydown", onKey);
}

addEventListener("hashchange", () => {
  if (takeToken()) location.reload();
  else if (shown.view) navigate();
});
takeToken();
if (hasToken()) start();
else askForToken("This page needs the node's token.");
