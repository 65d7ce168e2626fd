import type pg from "pg";
import { UserError } from "../../core/runtime/errors.js";
import { type MigrationProgress, migrationsFrom, SCHEMA_VERSION, usableFromQuery } from "../migrations.js";

const MIGRATION_LOCK = 0x686f6f6b;
/** The first with idle_session_timeout, by which a frozen replica is found out. */
const OLDEST_SERVER = 140_000;

/** Queues turn over far faster than autovacuum's defaults expect, and compressing an endpoint's row would slow every commit. */
const OWN_TABLES = `
  CREATE SEQUENCE seqs;
  CREATE TABLE growth (bytes BIGINT NOT NULL) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);
  ALTER TABLE endpoints SET (fillfactor = 30, toast_tuple_target = 8160);
  ALTER TABLE deliveries SET (autovacuum_vacuum_scale_factor = 0.02);`;

/** A row of `arrivals` is rewritten in every commit, and needs room for that on its own page. */
const FOR_PACKING = `
  ALTER TABLE events ALTER data DROP NOT NULL, ALTER packed SET STORAGE EXTERNAL;
  ALTER TABLE arrivals SET (fillfactor = 10, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);`;

export interface StoreMark {
  readonly version: number;
  /** Set by `hookferry migrate`: which SQLite store was copied here, and whether all of it has been. */
  readonly copied_from: string | null;
  readonly copying: boolean;
}

/** Replicas that start together take turns, and all but the first find nothing to do. */
export async function migrate(client: pg.ClientBase, progress?: MigrationProgress): Promise<StoreMark> {
  const {
    rows: [server],
  } = await client.query<{ version: number; encoding: string }>(
    "SELECT current_setting('server_version_num')::int AS version, current_setting('server_encoding') AS encoding",
  );
  if (!server || server.version < OLDEST_SERVER) throw new UserError("Hookferry needs PostgreSQL 14 or later");
  if (server.encoding !== "UTF8")
    throw new UserError(`the database's encoding is ${server.encoding}, and Hookferry needs UTF8`);
  await client.query(
    `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '20s'; SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`,
  );
  await client.query(
    "CREATE TABLE IF NOT EXISTS hookferry (version INT NOT NULL, copied_from TEXT, copying BOOLEAN NOT NULL DEFAULT false)",
  );
  const {
    rows: [mark = { version: 0, copied_from: null, copying: false }],
  } = await client.query<StoreMark>("SELECT * FROM hookferry");
  const newer =
    mark.version > SCHEMA_VERSION
      ? await client.query<{ usable_from: number }>(usableFromQuery(mark.version))
      : undefined;
  const dialect = { key: "BIGINT PRIMARY KEY", bytes: "BYTEA", forPacking: FOR_PACKING };
  const scripts = migrationsFrom(mark.version, dialect, newer?.rows[0]?.usable_from);
  for (const [i, script] of scripts.entries()) {
    if (mark.version > 0) progress?.(i + 1, scripts.length);
    // Byte order, as in SQLite: ranges of keys depend on it, and it is the quickest to compare.
    await client.query(script.replace(/\bTEXT\b/g, 'TEXT COLLATE "C"'));
  }
  if (mark.version === 0) await client.query(`${OWN_TABLES} INSERT INTO hookferry VALUES (0)`);
  if (mark.version < SCHEMA_VERSION) await client.query(`UPDATE hookferry SET version = ${SCHEMA_VERSION}`);
  await client.query("COMMIT");
  return mark;
}
