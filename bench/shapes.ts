import pg from "pg";
import { certificate } from "../test/support/certificates.js";
import { Postgres } from "../test/support/postgres.js";
import {
  asContender,
  type Bench,
  builds,
  CONTENDERS,
  type Contender,
  measure,
  newOperator,
  TYPES,
  toTen,
} from "./contenders.js";
import { alternate, printTable, quantile, ratios, spread } from "./figures.js";
import { githubPayloads } from "./payloads.js";
import { type Load, Traffic } from "./traffic.js";

const HUNDRED = Array.from({ length: 100 }, (_, i) => `e${i}`);

/** One event to 100 endpoints, beside one event to one of ten. */
export async function fanOut(bench: Bench): Promise<void> {
  const server = await bench.cleanup.add(new Postgres()).start();
  const rows = [];
  for (const [name, flags] of [
    ["SQLite", []],
    ["PostgreSQL", ["--database-url", server.url]],
  ] as const) {
    const operator = await newOperator(bench, HUNDRED, flags, { alsoTaking: "all" }).start();
    const loads: Omit<Load, "url">[] = [
      { events: 10_000, aim: toTen },
      { events: 200, aim: () => ["default", "all"], fanOut: 100 },
    ];
    const turns = await alternate(loads, bench.rounds, (load) => measure(bench, asContender(name, operator), load), 1);
    const [single = [], fanned = []] = turns.map((list) => list.map(({ perSecond }) => perSecond));
    rows.push([name, spread(single), spread(fanned), spread(ratios(fanned, single), 2)]);
    await operator.stop();
  }
  printTable("Deliveries a second, with a fan-out", ["Store", "One to one", "One to 100", "× one to one"], rows);
}

/** GitHub's payloads to 100 endpoints on TLS that take 200 ms to answer, at a steady rate. */
export async function production(given: Bench): Promise<void> {
  const tls = await certificate(given.cleanup.folder(), "receiver");
  const traffic = await given.cleanup.add(new Traffic({ tls, answerAfterMs: 200 })).start();
  const bench = { ...given, traffic };
  const contenders: Contender[] = [];
  for (const start of Object.values(CONTENDERS)) contenders.push(await start(bench, { types: HUNDRED }));
  const load = {
    events: 1500,
    perSecond: 500,
    payloads: githubPayloads(),
    aim: (n: number) => ["default", `e${n % 100}`] as const,
  };
  const results = await alternate(contenders, bench.rounds, (contender) => measure(bench, contender, load), 1);
  printTable(
    "GitHub's payloads at 500 a second, to receivers on TLS that take 200 ms",
    ["Contender", "p50 ms", "p99 ms", "CPU µs a delivery"],
    contenders.map(({ name }, i) => [
      name,
      ...[0.5, 0.99].map((q) => spread(results[i]?.map(({ latenciesMs }) => quantile(latenciesMs, q)) ?? [], 1)),
      spread(results[i]?.map(({ cpuMicros }) => cpuMicros) ?? []),
    ]),
  );
}

/** Of the times that a writing transaction is found open, in how many it is waiting for a lock. */
async function waitingShare(url: string, during: Promise<unknown>): Promise<number> {
  const client = new pg.Client(url);
  await client.connect();
  let [running, open, waiting] = [true, 0, 0];
  during.finally(() => (running = false)).catch(() => {});
  while (running) {
    const { rows } = await client.query<{ waits: boolean }>(
      `SELECT wait_event_type = 'Lock' AND wait_event IN ('transactionid', 'tuple') AS waits FROM pg_stat_activity
       WHERE application_name = 'hookferry' AND xact_start IS NOT NULL AND (backend_xid IS NOT NULL OR wait_event_type = 'Lock')`,
    );
    open += rows.length;
    waiting += rows.filter(({ waits }) => waits).length;
    await new Promise((resolve) => setTimeout(resolve, 4));
  }
  await client.end();
  return (100 * waiting) / open;
}

/** Three replicas that all take events for the same ten endpoints. */
export async function replicas(bench: Bench): Promise<void> {
  const rows = [];
  for (const [label, program] of builds(bench)) {
    const server = await bench.cleanup.add(new Postgres()).start();
    const operators = [];
    for (let i = 0; i < 3; i++)
      operators.push(await newOperator(bench, TYPES, ["--database-url", server.url], { program }).start());
    const url = operators.map(({ api }) => api);
    const [turns = []] = await alternate(
      [url],
      bench.rounds,
      async () => {
        const running = bench.traffic.run({ url, events: 6000, aim: toTen });
        return { share: await waitingShare(server.url, running), perSecond: 6000 / (await running).seconds };
      },
      1,
    );
    rows.push([
      `Hookferry${label}`,
      spread(turns.map(({ perSecond }) => perSecond)),
      spread(
        turns.map(({ share }) => share),
        1,
      ),
    ]);
    await Promise.all([...operators.map((operator) => operator.stop()), server.stop()]);
  }
  printTable(
    "Three replicas on one PostgreSQL",
    ["Contender", "Deliveries a second", "% of commit time in row-lock waits"],
    rows,
  );
}
