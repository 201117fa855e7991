// Times the page of a running node: node tests/browser/measure.js "$(bftlog web)"
//
// Each figure is from opening an address until its view is drawn, as the median of five runs.

import { overHttp } from "bftlog";
import { launch } from "./browser.js";

const RUNS = 5;

const link = process.argv[2] ?? "";
const [url = "", token = ""] = link.split("#token=");
const client = overHttp(url, token);
const { messages, logs } = await client.call("status", {});
const [[first], [forked]] = await Promise.all([
  client.call("timeline", { limit: 1 }).then((page) => page.items),
  client.call("forks", { page_size: 1 }).then((page) => page.items),
]);
const places = {
  "Timeline, as received": "view=timeline",
  "Timeline, in causal order": "order=causal",
  "One log": `author=${first?.author}`,
  "The oldest message": `view=logs&message=${first?.id}`,
  Logs: "view=logs",
  Graph: "view=graph",
  ...(forked && { "A fork": `view=graph&author=${forked.author}` }),
  "A search that finds nothing": "search=no+such+text+anywhere",
};

const browser = await launch();
const page = await browser.newPage();
await page.goto(link);
console.log(`| ${messages} messages in ${logs} logs | Time |\n|---|---|`);
for (const [name, place] of Object.entries(places)) {
  const times = [];
  for (let run = 0; run < RUNS; run++) {
    await page.goto("about:blank");
    await page.goto(`${url}#${place}`, { waitUntil: "commit" });
    const drawn = () =>
      document.querySelector("#view *") && !document.querySelector("[aria-busy]") && performance.now();
    times.push(Number(await (await page.waitForFunction(drawn)).jsonValue()));
  }
  console.log(`| ${name} | ${times.sort((a, b) => a - b)[RUNS >> 1]?.toFixed(0)} ms |`);
}
await browser.close();
