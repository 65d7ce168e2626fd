import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { openPage } from "../test/support/browser.js";
import { endpoint, SIGNING_KEY, secret } from "../test/support/manifests.js";
import { ALLOW_LOOPBACK, Operator } from "../test/support/operator.js";
import { Receiver } from "../test/support/receiver.js";
import { until } from "../test/support/wait.js";
import type { Bench } from "./contenders.js";
import { printTable, spread } from "./figures.js";

const ENDPOINTS = 10_000;

/** An endpoint's record is at its largest once it has this many recent attempts. */
const ATTEMPTS = 10;

/** Times the console's list of endpoints in Chromium, until its rows are on the page. */
export async function consolePage({ cleanup, rounds }: Bench): Promise<void> {
  let arrived = 0;
  const receiver: Receiver = await cleanup
    .add(
      new Receiver(({ url }) => {
        arrived += receiver.requests.splice(0).length;
        return url.endsWith("77") ? 500 : 200;
      }),
    )
    .start();
  const items = Array.from({ length: ENDPOINTS }, (_, n) =>
    endpoint(`e${n}`, {
      url: `${receiver.url}/${n}`,
      maxConcurrency: 1,
      signing: { secretRef: { name: "key" } },
      retry: { schedule: [] },
    }),
  );
  const folder = cleanup.folder();
  for (let n = 0; n < ENDPOINTS; n += 1000)
    writeFileSync(join(folder, `${n}.json`), JSON.stringify({ kind: "List", items: items.slice(n, n + 1000) }));
  writeFileSync(join(folder, "key.json"), JSON.stringify(secret("key", { secret: SIGNING_KEY })));
  const operator = await cleanup
    .add(new Operator(["--manifests", folder, "--data-dir", cleanup.folder(), ...ALLOW_LOOPBACK]))
    .start();
  for (let n = 1; n <= ATTEMPTS; n++) {
    await operator.publish("default", { type: "order.created", data: n });
    await until("the deliveries", () => arrived >= n * ENDPOINTS, 300_000);
  }

  const { page } = await openPage(cleanup);
  const views = { "Trouble first": "", "Most delivered": "?sort=delivered", "A search": "?search=e123" };
  const rows = [];
  for (const [name, query] of Object.entries(views)) {
    const times: number[] = [];
    for (let round = 0; round < rounds; round++) {
      await page.goto("about:blank");
      await page.goto(`${operator.api}/console#/namespaces/default/endpoints${query}`, { waitUntil: "commit" });
      const shown = await page.waitForFunction(() => document.querySelector("tbody tr") && performance.now());
      times.push(Number(await shown.jsonValue()));
    }
    rows.push([name, spread(times)]);
  }
  printTable("The console's list of 10,000 endpoints, on SQLite", ["View", "Milliseconds until its rows show"], rows);
}
