import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { expect } from "vitest";
import { sqlStore } from "../../src/store/sql-store.js";
import { openSqlite, SQLITE_FILE } from "../../src/store/sqlite/sqlite.js";
import { hookferry } from "../support/process.js";
import { test } from "../support/rig.js";
import { conformance } from "./conformance.js";

conformance("SQLite", async (rig) => {
  const store = sqlStore(openSqlite(rig.folder()));
  rig.defer(() => store.close());
  return store;
});

test("syncs every commit, to a file that only its owner can read", async ({ rig }) => {
  const folder = rig.folder();
  const db = openSqlite(folder);
  expect(await db.read((sql) => sql.all("PRAGMA synchronous"))).toEqual([{ synchronous: 2 }]);
  expect(statSync(join(folder, SQLITE_FILE)).mode & 0o777).toBe(0o600);
  await db.close();
});

test("refuses a store from a newer release", ({ rig }) => {
  const folder = rig.folder();
  new Sqlite(join(folder, SQLITE_FILE)).exec("PRAGMA user_version = 999").close();
  expect(() => openSqlite(folder)).toThrow("schema version 999");
});

test("names a file that is not a store", ({ rig }) => {
  const folder = rig.folder();
  writeFileSync(join(folder, SQLITE_FILE), "something else entirely, and long enough");
  expect(() => openSqlite(folder)).toThrow(/hookferry\.db: file is not a database/);
});

test("refuses a second process on its directory, until the first has died", async ({ rig }) => {
  const local = await rig.local([]);
  expect(await hookferry(["run", "--manifests", local.manifests, "--data-dir", local.dataDir])).toMatchObject({
    code: 1,
    output: expect.stringContaining("another process is using"),
  });
  await local.restart("SIGKILL");
  expect((await local.probe("/readyz")).status).toBe(200);
});
