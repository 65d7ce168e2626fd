import { statSync } from "node:fs";
import { join } from "node:path";
import { newDatabase, Postgres, query } from "../test/support/postgres.js";
import { until } from "../test/support/wait.js";
import { type Bench, builds, newOperator, TYPES, toTen } from "./contenders.js";
import { printTable } from "./figures.js";
import { githubPayloads, NOISE, ORDERS, type Payloads } from "./payloads.js";

/** On PostgreSQL, with the free space that its files have after ordinary vacuuming along the way. */
async function sizeAfter(
  bench: Bench,
  program: string | undefined,
  server: Postgres | undefined,
  payloads: Payloads,
  events: number,
  perSecond: number | undefined,
) {
  const url = server && (await newDatabase(server.url));
  const operator = await newOperator(bench, TYPES, url ? ["--database-url", url] : [], { program }).start();
  const steps = url ? 10 : 1;
  let bytes = 0;
  for (let step = 0; step < steps; step++) {
    bytes += (await bench.traffic.run({ url: operator.api, events: events / steps, aim: toTen, payloads, perSecond }))
      .bytes;
    if (url) await query(url, "VACUUM");
  }
  await until(
    "the results",
    async () => (await operator.call("/v1/namespaces/default/deliveries?state=pending")).body.items.length === 0,
  );
  await operator.stop("SIGTERM");
  const size = url
    ? Number((await query(url, "SELECT sum(pg_total_relation_size(relid)) AS bytes FROM pg_stat_user_tables"))[0].bytes)
    : statSync(join(operator.args[operator.args.indexOf("--data-dir") + 1] ?? "", "hookferry.db")).size;
  return `${(size / events / 1024).toFixed(2)} KiB, ${(size / bytes).toFixed(2)} ×`;
}

export async function storage(bench: Bench): Promise<void> {
  const server = await bench.cleanup.add(new Postgres()).start();
  const loads = [
    ["Orders of 1 KiB, 1,000 a second", ORDERS, 10_000, 1000],
    ["Orders of 1 KiB, at full speed", ORDERS, 20_000, undefined],
    ["1 KiB of random base64, 1,000 a second", NOISE, 10_000, 1000],
    ["GitHub's examples", githubPayloads(), 6580, undefined],
  ] as const;
  const rows = [];
  for (const [label, program] of builds(bench))
    for (const [name, payloads, events, perSecond] of loads)
      rows.push([
        name + label,
        await sizeAfter(bench, program, undefined, payloads, events, perSecond),
        await sizeAfter(bench, program, server, payloads, events, perSecond),
      ]);
  printTable(
    "Store for a delivery with its own event, and that as a multiple of the data",
    ["Data", "SQLite", "PostgreSQL"],
    rows,
  );
}
