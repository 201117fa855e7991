// A real Chromium for the tests. CHROMIUM names its binary.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { DEADLINE_MS, Node } from "../../clients/typescript/test/nodes.js";

/** @import { TestContext } from "node:test" */
/** @import { BrowserContextOptions, Page } from "playwright-core" */

export function launch() {
  // No name resolves, so neither the page nor the browser reaches anything but the tests' addresses.
  const args = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*"];
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium", args });
}

/** @type {ReturnType<typeof launch> | undefined} */
let shared;

/** Call it once in a file of tests. */
export function useBrowser() {
  shared = launch();
  after(async () => (await shared)?.close());
}

/**
 * A test with a node and an empty tab. It fails on any exception in the page, and on anything that
 * the content security policy has to block.
 *
 * @param {string} name
 * @param {(page: Page, node: Node, test: TestContext) => Promise<void>} steps
 * @param {BrowserContextOptions} [options]
 */
export function inBrowser(name, steps, options) {
  test(name, { timeout: 3 * DEADLINE_MS }, async (t) => {
    assert(shared);
    const page = await (await shared).newPage(options);
    t.after(() => page.close());
    page.setDefaultTimeout(DEADLINE_MS);
    /** @type {string[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(String(error.stack)));
    page.on("console", (it) => /Content Security|Trusted/.test(it.text()) && faults.push(it.text()));
    await steps(page, await Node.start(t), t);
    assert.deepEqual(faults, []);
  });
}

/** Opens the link that `bftlog web` prints. @param {Page} page @param {Node} node @param {string} [token] */
export async function enter(page, node, token) {
  await page.goto(`${node.url}/#token=${node.token(token)}`);
  await page.getByRole("link", { name: "Timeline" }).waitFor();
}
