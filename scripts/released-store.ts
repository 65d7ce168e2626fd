// Makes the stores that test/store/released/ opens, with the code of a release.
// usage: node --import tsx scripts/released-store.ts FORMAT BUILT_CHECKOUT

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import Sqlite from "better-sqlite3";
import { EVENTS, everything, FLAGS, manifests } from "../test/store/released/scene.js";
import { Cleanup } from "../test/support/cleanup.js";
import { ALLOW_LOOPBACK, Operator } from "../test/support/operator.js";
import { Postgres } from "../test/support/postgres.js";
import { postgresPrograms } from "../test/support/postgres-programs.js";
import { succeed } from "../test/support/process.js";
import { Receiver } from "../test/support/receiver.js";
import { until } from "../test/support/wait.js";

const [format, checkout] = process.argv.slice(2);
if (!format || !checkout) throw new Error("give the format's number, and a built checkout of its commit");
const cleanup = new Cleanup();
const receiver = await cleanup.add(new Receiver(({ url }) => (url.endsWith("/done") ? 200 : 500))).start();
const postgres = await cleanup.add(new Postgres()).start();

async function dump(database: string, dataDir: string): Promise<Buffer> {
  if (database === "sqlite") return new Sqlite(join(dataDir, "hookferry.db")).exec("VACUUM").serialize();
  const text = await succeed(join(await postgresPrograms(), "pg_dump"), ["--inserts", "--no-owner", postgres.url]);
  // Only psql knows the commands that begin with a backslash.
  return Buffer.from(text.replace(/^(\\|--|SET |SELECT pg_catalog.set_config).*\n/gm, ""));
}

for (const database of ["sqlite", "postgres"]) {
  const flags = [...ALLOW_LOOPBACK, ...FLAGS, ...(database === "postgres" ? ["--database-url", postgres.url] : [])];
  const [folder, dataDir] = [cleanup.folder(), cleanup.folder()];
  const local = cleanup.add(new Operator(["--manifests", folder, "--data-dir", dataDir, ...flags]));
  local.program = join(checkout, "dist/main.js");
  writeFileSync(join(folder, "all.json"), JSON.stringify({ kind: "List", items: manifests(receiver.url, true) }));
  await local.start();
  for (const event of EVENTS) await local.publish("default", event);
  const attempts = async () =>
    (await everything(local)).details.reduce(
      (sum: number, { attemptCount }: { attemptCount: number }) => sum + attemptCount,
      0,
    );
  await until("every first attempt", async () => (await attempts()) === 6 + 6 + 1 + 4);
  const answers = await everything(local);
  await local.stop("SIGTERM");
  const name = `test/store/released/format-${format}.${database}`;
  writeFileSync(`${name}.gz`, gzipSync(await dump(database, dataDir)));
  writeFileSync(`${name}.answers.gz`, gzipSync(JSON.stringify(answers)));
}
await cleanup.run();
