import { MiB } from "../../core/formats/size.js";
import type { FilterHealth } from "../../core/model/filter-health.js";
import { columns, ROW_BYTES, type Sql, upToBytes } from "../database.js";
import { BULK_STEP } from "../queue/due.js";
import type { Receipt, Submission } from "../store.js";

export interface WatchCounts {
  readonly published: number;
  readonly lastEventAt?: number;
  readonly filter?: FilterHealth;
}

export interface WatchRecord {
  /** Grows with every commit, and with every change of leader. */
  readonly version: number;
  /** Of the spec that its objects were stored under. */
  readonly identity: string;
  /** Whether every object that was there at its start has been stored. */
  readonly settled: boolean;
  /** An object without a row that was made after this time is new. An older one has only come to match. */
  readonly newFrom: number;
  readonly counts: WatchCounts;
}

/** The last state that a watch saw of an object. */
export interface WatchedObject {
  readonly key: string;
  readonly uid: string;
  /** Digests of the whole object, and of what the rules read of it. */
  readonly digest: string;
  readonly read: string;
  readonly marks: readonly string[];
  /** JSON. */
  readonly state: string;
}

export interface WatchStep {
  readonly key: string;
  /** With the version that it builds on. */
  readonly record: WatchRecord;
  readonly objects: ReadonlyMap<string, WatchedObject | undefined>;
}

const WATCH = columns("watches", { key: "text", version: "int", record: "text" });
const OBJECT = columns("watched_objects", { watch: "text", object: "text", memo: "text", state: "text" });

async function dropObjects(sql: Sql, key: string, objects: readonly string[]): Promise<number> {
  const gone = await sql.all<{ size: number }>(
    `DELETE FROM watched_objects WHERE watch = ? AND object IN (?) RETURNING length(state) AS size`,
    key,
    objects,
  );
  sql.grew(-gone.reduce((sum, { size }) => sum + size + ROW_BYTES.watchedObject, 0));
  return gone.length;
}

/** One bounded step of forgetting a watch's objects. Resolves to true when none is left. */
async function dropSomeObjects(sql: Sql, key: string): Promise<boolean> {
  const rows = await sql.all<{ object: string }>(
    `SELECT object FROM watched_objects WHERE watch = ? LIMIT ${BULK_STEP}`,
    key,
  );
  return (
    (await dropObjects(
      sql,
      key,
      rows.map(({ object }) => object),
    )) < BULK_STEP
  );
}

/** The watch's record. Under a new `identity` it first forgets its objects, and gives undefined until they are all gone. */
export async function openWatch(
  sql: Sql,
  key: string,
  identity: string,
  newFrom: number,
): Promise<WatchRecord | undefined> {
  await sql.insertNew(WATCH, [{ key, version: 0, record: "{}" }]);
  const [row] = await sql.all<{ version: number; record: string }>(
    `SELECT version, record FROM watches WHERE key = ? ${sql.forUpdate}`,
    key,
  );
  const stored = {
    counts: { published: 0 },
    ...JSON.parse(row?.record ?? "{}"),
    version: row?.version ?? 0,
  } as WatchRecord;
  if (stored.identity === identity) return stored;
  const isEmpty = await dropSomeObjects(sql, key);
  const record = {
    version: stored.version + 1,
    identity: isEmpty ? identity : "",
    settled: false,
    newFrom,
    counts: stored.counts,
  };
  await sql.update(WATCH, [{ key, version: record.version, record: JSON.stringify(record) }]);
  return isEmpty ? record : undefined;
}

export async function dropWatch(sql: Sql, key: string): Promise<boolean> {
  await sql.run("UPDATE watches SET version = version + 1, record = '{}' WHERE key = ?", key);
  const isEmpty = await dropSomeObjects(sql, key);
  if (isEmpty) await sql.run("DELETE FROM watches WHERE key = ?", key);
  return isEmpty;
}

export async function readWatchedObjects(sql: Sql, key: string, after: string): Promise<WatchedObject[]> {
  const rest = "FROM watched_objects WHERE watch = ? AND object > ? ORDER BY object LIMIT ?";
  const sizes = await sql.all<{ size: number }>(`SELECT length(state) AS size ${rest}`, key, after, 250);
  const rows = await sql.all<{ object: string; memo: string; state: string }>(
    `SELECT object, memo, state ${rest}`,
    key,
    after,
    upToBytes(sizes, 4 * MiB).length,
  );
  return rows.map(({ object, memo, state }) => ({ ...(JSON.parse(memo) as WatchedObject), key: object, state }));
}

/** Resolves to false, having changed nothing, unless the watch is still at the version that the step builds on. */
export async function advanceWatch(sql: Sql, { key, record, objects }: WatchStep): Promise<boolean> {
  const moved = await sql.run(
    "UPDATE watches SET version = version + 1, record = ? WHERE key = ? AND version = ?",
    JSON.stringify(record),
    key,
    record.version,
  );
  if (moved === 0) return false;
  await dropObjects(sql, key, [...objects.keys()]);
  const rows = [...objects.values()].flatMap((kept) => {
    if (!kept) return [];
    const { key: object, state, ...memo } = kept;
    sql.grew(state.length + ROW_BYTES.watchedObject);
    return { watch: key, object, memo: JSON.stringify(memo), state };
  });
  await sql.insert(OBJECT, rows);
  return true;
}

/** What watches need of the store. */
export interface Watches {
  /** From now on, refuses every step that builds on what a watch has been so far. */
  fenceWatches(): Promise<void>;
  watchKeys(): Promise<string[]>;
  openWatch(key: string, identity: string, newFrom: number): Promise<WatchRecord>;
  /** A page, in order of key. */
  watchedObjects(key: string, after: string): Promise<WatchedObject[]>;
  /** Stores the step and its events in one commit, or resolves to undefined if the watch has moved on. */
  advanceWatch(step: WatchStep, submissions: readonly Submission[], now: number): Promise<Receipt[] | undefined>;
  /** One bounded step. Resolves to true when nothing is left. */
  dropWatch(key: string): Promise<boolean>;
}
