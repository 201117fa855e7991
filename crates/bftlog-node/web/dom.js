// Builds elements. Text only ever becomes a text node or an attribute's value, never markup.

/** @typedef {Node | string | false | null | undefined} Leaf */
/** @typedef {Leaf | (Leaf | Leaf[])[]} Child */
/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */

/** @param {Element} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined || value === false) continue;
    if (name.startsWith("--") && element instanceof HTMLElement) {
      element.style.setProperty(name, String(value));
    } else {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  for (const child of children.flat(2)) {
    if (child) element.append(child);
  }
}

/**
 * An HTML element. An attribute whose name starts with `--` sets that CSS variable.
 *
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  fill(element, attributes, children);
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  fill(element, attributes, children);
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Gives `parent` new content, unless that looks the same, so that a selection survives. The focus
 * and the scrolling of an element pass to the new one with the same `data-key`.
 *
 * @param {HTMLElement} parent @param {Child} content
 */
export function replace(parent, content) {
  const [fresh, old] = [[...h("div", {}, content).childNodes], [...parent.childNodes]];
  if (fresh.length === old.length && fresh.every((it, i) => it.isEqualNode(old[i] ?? null))) return;
  const focused = parent.contains(document.activeElement) && keyOf(document.activeElement);
  const scrolled = [...parent.querySelectorAll(".scroller")].map((it) => ({
    key: keyOf(it),
    to: { left: it.scrollLeft, top: it.scrollTop },
  }));
  parent.replaceChildren(...fresh);
  for (const { key, to } of scrolled) byKey(parent, key)?.scrollTo(to);
  byKey(parent, focused)?.focus({ preventScroll: true });
}

/** @param {Element | null} element */
export function keyOf(element) {
  return element?.getAttribute("data-key");
}

/** @param {ParentNode} parent @param {string | false | null | undefined} key */
export function byKey(parent, key) {
  const found = key && parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
  return found instanceof HTMLElement ? found : undefined;
}

/**
 * A button that saves a file. It says so beside itself if `content` fails.
 *
 * @param {string} label @param {string} name @param {() => Promise<BlobPart>} content
 */
export function saveButton(label, name, content) {
  const button = h("button", { type: "button", "data-key": name }, label);
  button.onclick = async () => {
    try {
      const blob = new Blob([await content()], { type: "application/octet-stream" });
      const href = URL.createObjectURL(blob);
      h("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      button.after(h("span", { class: "bad", role: "alert" }, /** @type {Error} */ (error).message));
    }
  };
  return button;
}
