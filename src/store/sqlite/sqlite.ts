import { closeSync, existsSync, mkdirSync, openSync, statfsSync } from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { MiB } from "../../core/formats/size.js";
import { codeOf, messageOf, UserError } from "../../core/runtime/errors.js";
import type { Database, Sql } from "../database.js";
import type { Usage } from "../maintenance/maintenance.js";
import { migrationsFrom, SCHEMA_VERSION } from "../migrations.js";
import { StoreUnavailable } from "../store.js";
import { SqliteSql } from "./sql.js";

export const SQLITE_FILE = "hookferry.db";

/** Left by `hookferry migrate`, since sending the old backlog again would duplicate it. */
export const MOVED_FILE = "MOVED";

/** The system drops this lock when its process dies. It is on a file of its own, so that a backup can still read the store. */
function lockDirectory(directory: string): Sqlite.Database {
  const lock = new Sqlite(join(directory, "hookferry.lock"), { timeout: 0 });
  try {
    return lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
  } catch (error) {
    lock.close();
    if (codeOf(error) !== "SQLITE_BUSY") throw error;
    throw new UserError(
      `another process is using ${directory}. SQLite serves one replica; for more, use --database-url`,
    );
  }
}

export function openSqlite(directory: string, evenIf?: "even if moved"): Database {
  if (!evenIf && existsSync(join(directory, MOVED_FILE))) {
    throw new UserError(
      `the store in ${directory} has been moved to PostgreSQL: give --database-url, or delete the file ${MOVED_FILE} there to go back to it`,
    );
  }
  let lock: Sqlite.Database | undefined;
  const file = join(directory, SQLITE_FILE);
  let db: Sqlite.Database | undefined;
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    lock = lockDirectory(directory);
    createPrivately(file);
    db = new Sqlite(file, { timeout: 2000 });
    db.pragma("journal_mode = WAL");
    // With NORMAL, the default under WAL, a power cut could take back a commit that was answered with 202.
    db.pragma("synchronous = FULL");
    // A read-only root file system has no place for temporary files.
    db.pragma("temp_store = MEMORY");
    // Every commit rewrites the same few pages, and a checkpoint copies each only once.
    db.pragma("wal_autocheckpoint = 3000");
    db.pragma("journal_size_limit = 33554432");
    migrate(db);
    return new SqliteDatabase(db, lock);
  } catch (error) {
    db?.close();
    lock?.close();
    throw error instanceof UserError ? error : new UserError(`cannot open the store ${file}: ${messageOf(error)}`);
  }
}

/** SQLite would make the file readable by everyone, and it holds customers' events. */
function createPrivately(file: string): void {
  try {
    closeSync(openSync(file, "wx", 0o600));
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  }
}

function migrate(db: Sqlite.Database): void {
  db.transaction(() => {
    const current = db.pragma("user_version", { simple: true }) as number;
    const scripts = migrationsFrom(current, { key: "INTEGER PRIMARY KEY", bytes: "BLOB" });
    for (const script of scripts) db.exec(script);
    if (scripts.length > 0) db.pragma(`user_version = ${SCHEMA_VERSION}`);
  }).immediate();
}

class SqliteDatabase implements Database {
  private readonly sql: SqliteSql;
  /** There is one connection, so callers take turns. */
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly db: Sqlite.Database,
    private readonly lock: Sqlite.Database,
  ) {
    this.sql = new SqliteSql(db);
  }

  transaction<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.read(async (sql) => {
      await sql.run("BEGIN IMMEDIATE");
      try {
        const result = await work(sql);
        await sql.run("COMMIT");
        return result;
      } finally {
        if (this.db.inTransaction) await sql.run("ROLLBACK");
      }
    });
  }

  read<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    const result = this.turn
      .then(() => work(this.sql))
      .catch((error: unknown) => {
        if (codeOf(error) === "SQLITE_FULL") throw new StoreUnavailable("the store is full");
        const unavailable =
          !this.db.open || /^SQLITE_(IOERR|BUSY|LOCKED|NOMEM|READONLY|CANTOPEN|CORRUPT)/.test(codeOf(error));
        throw unavailable ? new StoreUnavailable(`the store is unavailable: ${messageOf(error)}`) : error;
      });
    this.turn = result.catch(() => {});
    return result;
  }

  /** Pages that pruning has freed are used again, so the file need never shrink. */
  usage(): Promise<Usage> {
    return this.read(async (sql) => {
      const [{ file = 0, free = 0 } = {}] = await sql.all<{ file: number; free: number }>(
        "SELECT page_count * page_size AS file, freelist_count * page_size AS free FROM pragma_page_count, pragma_freelist_count, pragma_page_size",
      );
      const { bavail, blocks, bsize } = statfsSync(this.db.name);
      // For the write-ahead log, and for the results of the deliveries that will make room again.
      const reserve = Math.min(512 * MiB, Math.max(32 * MiB, (blocks * bsize) / 20));
      return { usedBytes: file - free, limitBytes: file + Math.max(0, bavail * bsize - reserve) };
    });
  }

  async close(): Promise<void> {
    await this.turn;
    this.db.close();
    this.lock.close();
  }
}
