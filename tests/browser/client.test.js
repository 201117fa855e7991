// The TypeScript client, on a page of another origin.

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { build } from "esbuild";
import { Node, REPOSITORY, vectors } from "../../clients/typescript/test/nodes.js";
import { inBrowser, useBrowser } from "./browser.js";

/** @import { TestContext } from "node:test" */
/** @import { Page } from "playwright-core" */

useBrowser();

/** Opens a page from which `import("/bftlog.js")` gives the client and the verifier.
 * @param {Page} page @param {TestContext} test */
async function openApplication(page, test) {
  const stdin = {
    contents: 'export * from "bftlog"; export * from "bftlog/verify";',
    resolveDir: REPOSITORY,
  };
  const { outputFiles } = await build({ stdin, bundle: true, format: "esm", write: false });
  const server = createServer((request, response) => {
    const isScript = request.url === "/bftlog.js";
    response.setHeader("content-type", isScript ? "text/javascript; charset=utf-8" : "text/html");
    response.end(isScript ? outputFiles[0]?.text : "<!doctype html><title>An application</title>");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  test.after(() => server.close());
  const origin = `http://127.0.0.1:${/** @type {{ port: number }} */ (server.address()).port}`;
  await page.goto(origin);
  /** @type {() => Promise<typeof import("bftlog") & typeof import("bftlog/verify")>} */
  const load = (path = "/bftlog.js") => import(path);
  return { origin, bftlog: await page.evaluateHandle(load) };
}

inBrowser("the verifier gives every receipt its verdict", async (page, _, t) => {
  const { bftlog } = await openApplication(page, t);
  /** @type {{ quorum: { notaries: string[] }, cases: { receipt: unknown, by: string[] | null }[] }} */
  const receipts = vectors("receipts.json");
  const verdicts = await bftlog.evaluate(
    ({ verifyReceipt, VerifyError }, { quorum, cases }) =>
      cases.map(({ receipt }) => {
        try {
          return verifyReceipt(receipt, quorum).by.map((it) => it.notary);
        } catch (error) {
          return error instanceof VerifyError ? null : String(error);
        }
      }),
    receipts,
  );
  assert.deepEqual(
    verdicts,
    receipts.cases.map((it) => it.by),
  );
  assert(verdicts.some(Boolean));
});

inBrowser("a page of another origin can use only a node that lets it in", async (page, closed, t) => {
  const { origin, bftlog } = await openApplication(page, t);
  const open = await Node.start(t, ({ home }) => {
    mkdirSync(home, { mode: 0o700 });
    writeFileSync(join(home, "config.toml"), `http_origins = ["${origin}"]`);
  });
  const use = (/** @type {Node} */ node) =>
    bftlog.evaluate(
      async ({ overHttp, verifyMessage }, { url, token }) => {
        const client = overHttp(url, token);
        await client.append(["from a browser"]);
        for await (const notice of client.subscribe({ cursor: "start" })) {
          if (notice.event === "message")
            return new TextDecoder().decode(verifyMessage(notice.message).payload);
        }
      },
      { url: node.url, token: node.token() },
    );
  assert.equal(await use(open), "from a browser");
  await assert.rejects(use(closed), /no answer/);
  assert.equal((await closed.client.call("status", {})).seq, 0);
});
