import { setTimeout as delay } from "node:timers/promises";
import { pino } from "pino";
import { uuidV7 } from "../src/core/formats/uuid.js";
import type { StoreChoice } from "../src/store/open.js";
import { openPostgres } from "../src/store/postgres/postgres.js";
import { sqlStore } from "../src/store/sql-store.js";
import { openSqlite } from "../src/store/sqlite/sqlite.js";
import type { Operator } from "../test/support/operator.js";
import { freePort } from "../test/support/ports.js";
import { Postgres } from "../test/support/postgres.js";
import { Child, HOOKFERRY } from "../test/support/process.js";
import { until } from "../test/support/wait.js";
import { asContender, type Bench, measure, newOperator, pidOf } from "./contenders.js";
import { alternate, printTable, ratios, spread } from "./figures.js";
import { eventData } from "./payloads.js";
import { peakMiB } from "./usage.js";

const DAYS = 20;
const STEP = 2000;

/** Events over twenty days. All but one in a thousand have a delivery, if there is an `endpoint`. */
async function fill(
  { dataDir, databaseUrl }: StoreChoice,
  events: number,
  typeOf: (n: number) => string,
  data: Buffer,
  endpoint?: string,
): Promise<void> {
  const store = sqlStore(
    databaseUrl ? await openPostgres({ databaseUrl }, pino({ level: "silent" })) : openSqlite(dataDir),
  );
  for (let first = 0; first < events; first += STEP) {
    const now = Math.round(Date.now() - DAYS * 86_400_000 * (1 - first / events));
    const common = {
      namespace: "default",
      timestamp: new Date(now).toISOString(),
      contentType: "application/json",
      isJson: true,
      data,
    };
    const submissions = Array.from({ length: STEP }, (_, i) => first + i).map((n) => ({
      event: {
        id: uuidV7(now),
        type: typeOf(n),
        source: n < 100 ? "rare" : `shop-${n % 2}`,
        subject: `customer-${n % 5000}`,
        ...common,
      },
      targets: endpoint && n % 1000 > 0 ? [{ endpoint }] : [],
    }));
    await store.accept(submissions, now);
  }
  await store.close();
}

const PAGES = {
  "The newest page": "",
  "A rare, old type": "type=rare",
  "A family of twenty types": "type=common.*",
  "A rare source": "source=rare",
  "A subject": "subject=customer-42",
  "Unmatched events": "unmatched=true",
  "A day, two weeks ago": "since=15d&until=14d",
  "A family of types from a rare source": "type=common.*&source=rare",
  "Two common conditions that never meet": "type=common.1&source=shop-0",
};

export async function events(bench: Bench): Promise<void> {
  const server = await bench.cleanup.add(new Postgres()).start();
  const operators = await Promise.all(
    [undefined, server.url].map(async (databaseUrl) => {
      const dataDir = bench.cleanup.folder();
      await fill(
        { dataDir, databaseUrl },
        2_000_000,
        (n) => (n < 20 ? "rare" : `common.${n % 20}`),
        Buffer.from('{"n":1}'),
        "default/gone",
      );
      return newOperator(
        bench,
        [],
        ["--deletion-grace", "1d", ...(databaseUrl ? ["--database-url", databaseUrl] : ["--data-dir", dataDir])],
      ).start();
    }),
  );
  const rows: string[][] = [];
  for (const [name, query] of Object.entries(PAGES)) {
    const page = async (operator: Operator): Promise<number> => {
      const start = performance.now();
      const { body, text } = await operator.call(`/v1/namespaces/default/events?${query}`);
      if (!body?.items?.length && !body?.continue) throw new Error(`${query} found nothing: ${text}`);
      return performance.now() - start;
    };
    rows.push([name, ...(await alternate(operators, bench.rounds, page, 1)).map((times) => spread(times, 1))]);
  }
  printTable("A page of events among 2,000,000, in milliseconds", ["Request", "SQLite", "PostgreSQL"], rows);
}

const BACKFILL = 1_000_000;

/** The command runs throughout, and is stopped by a signal for the turns that measure the endpoint alone. */
export async function backfill(bench: Bench): Promise<void> {
  const dataDir = bench.cleanup.folder();
  await fill({ dataDir }, BACKFILL, () => "aside", Buffer.from(eventData(1)));
  const port = `127.0.0.1:${await freePort()}`;
  const operator = await newOperator(bench, ["e0", "aside"], ["--data-dir", dataDir, "--listen", port]).start();
  const counts = async () => (await operator.status("default", "aside")).deliveries;
  const command = bench.cleanup.add(
    new Child(process.execPath, [HOOKFERRY, "backfill", "aside", "--server", operator.api]),
  );
  await command.line(/so far/);
  const results = await alternate(
    ["SIGSTOP", "SIGCONT"] as const,
    bench.rounds,
    async (signal) => {
      command.process.kill("SIGSTOP");
      await until(
        "a rest",
        async () => JSON.stringify(await counts()) === (await delay(500).then(counts).then(JSON.stringify)),
      );
      command.process.kill(signal);
      if (!command.running) throw new Error("the backfill ended before the rounds did");
      return (await measure(bench, asContender("", operator), { events: 10_000, aim: () => ["default", "e0"] }))
        .perSecond;
    },
    1,
  );
  command.process.kill("SIGCONT");
  const [alone = [], beside = []] = results;
  const peaks = [peakMiB(pidOf(operator.child))];
  await operator.restart("SIGKILL");
  const [start, before] = [performance.now(), (await counts()).delivered];
  if ((await command.exited) !== 0) throw new Error(command.output.slice(-500));
  await until("every delivery", async () => (await counts()).pending === 0, 1_200_000);
  const { delivered } = await counts();
  if (delivered !== BACKFILL) throw new Error(`${delivered} were delivered`);
  const rate = ((delivered - before) * 1000) / (performance.now() - start);
  printTable(
    "An endpoint beside a backfill of 1,000,000 events that is killed once, on SQLite",
    ["Alone, a second", "Beside it", "× alone", "The backfill by itself, a second", "Peak MiB"],
    [
      [
        spread(alone),
        spread(beside),
        spread(ratios(beside, alone), 2),
        rate.toFixed(0),
        Math.max(...peaks, peakMiB(pidOf(operator.child))).toFixed(0),
      ],
    ],
  );
}
