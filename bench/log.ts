import { randomUUID } from "node:crypto";
import { pino } from "pino";
import { uuidV7 } from "../src/core/formats/uuid.js";
import type { StoreChoice } from "../src/store/open.js";
import { openPostgres } from "../src/store/postgres/postgres.js";
import { sqlStore } from "../src/store/sql-store.js";
import { openSqlite } from "../src/store/sqlite/sqlite.js";
import type { Operator } from "../test/support/operator.js";
import { newDatabase, Postgres } from "../test/support/postgres.js";
import { type Bench, newOperator, TYPES } from "./contenders.js";
import { alternate, printTable, spread } from "./figures.js";
import { eventData } from "./payloads.js";

const SIZES = [200_000, 2_000_000];
const DAYS = 20;
const STEP = 200;

/** Through the store's own calls: each event goes to ten endpoints, over twenty days, and one in a thousand fails. */
async function fill({ dataDir, databaseUrl }: StoreChoice, deliveries: number): Promise<void> {
  const store = sqlStore(
    databaseUrl ? await openPostgres({ databaseUrl }, pino({ level: "silent" })) : openSqlite(dataDir),
  );
  const events = deliveries / TYPES.length;
  const [data, targets] = [Buffer.from(eventData(1)), TYPES.map((type) => ({ endpoint: `default/${type}` }))];
  const request = JSON.stringify({
    url: "https://receiver.example.com/hooks",
    headers: [
      ["Content-Type", "application/json"],
      ["webhook-id", randomUUID()],
    ],
  });
  for (let first = 0; first < events; first += STEP) {
    const now = Math.round(Date.now() - DAYS * 86_400_000 * (1 - first / events));
    const submissions = Array.from({ length: STEP }, (_, i) => {
      const n = first + i;
      const event = {
        namespace: "default",
        id: n === 7 ? "needle" : uuidV7(now),
        type: n < 20 ? "rare" : `common.${n % 5}`,
        subject: `customer-${n % 5000}`,
        data,
      };
      return {
        event: { ...event, timestamp: new Date(now).toISOString(), contentType: "application/json", isJson: true },
        targets,
      };
    });
    const settlements = (await store.accept(submissions, now)).flatMap(({ queued }, i) =>
      queued.map(({ endpoint, delivery }) => {
        const error = (first + i) % 1000 === 3 ? "HTTP 500" : undefined;
        const attempt = {
          id: randomUUID(),
          number: 1,
          startedAt: now,
          durationMs: 20,
          statusCode: error ? 500 : 200,
          error,
          request,
        };
        const verdict = error ? ({ kind: "failed", reason: error } as const) : ({ kind: "delivered" } as const);
        return store.settle({
          endpoint,
          seqs: [delivery.seq],
          attempt,
          verdict,
          health: { failingForMs: 0, consecutiveFailures: 0 },
          at: now,
        });
      }),
    );
    await Promise.all(settlements);
  }
  await store.close();
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

const page = (query: string) => async (operator: Operator) => {
  const { body, text } = await operator.call(`/v1/namespaces/default/deliveries?${query}`);
  if (!body?.items?.length) throw new Error(`${query} found nothing: ${text}`);
};

const MEASURES: Record<string, (operator: Operator) => Promise<unknown>> = {
  "The newest page": page(""),
  "An endpoint's failures": page("endpoint=e3&state=failed"),
  "A rare, old type": page("type=rare"),
  "A day, two weeks ago": page("since=15d&until=14d"),
  "An event's id": page("search=needle"),
  "A subject": page("search=customer-42"),
  "All endpoints' status": (operator) => operator.call("/v1/namespaces/default/endpoints"),
  "Start-up, until ready": (operator) => operator.restart(),
};

export async function log(bench: Bench): Promise<void> {
  const server = await bench.cleanup.add(new Postgres()).start();
  const operators: Operator[] = [];
  for (const store of ["sqlite", "postgres"]) {
    for (const size of SIZES) {
      const choice = {
        dataDir: bench.cleanup.folder(),
        databaseUrl: store === "postgres" ? await newDatabase(server.url) : undefined,
      };
      await fill(choice, size);
      operators.push(
        await newOperator(
          bench,
          TYPES,
          choice.databaseUrl ? ["--database-url", choice.databaseUrl] : ["--data-dir", choice.dataDir],
        ).start(),
      );
    }
  }
  const rows: string[][] = [];
  for (const [name, work] of Object.entries(MEASURES)) {
    rows.push([
      name,
      ...(await alternate(operators, bench.rounds, (operator) => timed(() => work(operator)), 1)).map((times) =>
        spread(times, name.startsWith("Start") ? 0 : 1),
      ),
    ]);
  }
  printTable(
    "A long log, in milliseconds",
    [
      "Request",
      ...["SQLite", "PostgreSQL"].flatMap((store) => SIZES.map((size) => `${store}, ${size.toLocaleString("en")}`)),
    ],
    rows,
  );
}
