import Sqlite from "better-sqlite3";
import { codeOf } from "../../core/runtime/errors.js";

export interface FileLock {
  close(): void;
}

/**
 * Locks a file, or gives undefined if another process's lock is in the way. The system drops the lock when its process
 * dies. Node has no such call of its own, so this opens the file as an empty database.
 */
export function tryLock(file: string, mode: "shared" | "exclusive", fileMustExist = false): FileLock | undefined {
  const db = new Sqlite(file, { timeout: 0, fileMustExist });
  try {
    return db.exec(
      mode === "shared" ? "BEGIN; SELECT 1 FROM sqlite_master" : "PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE",
    );
  } catch (error) {
    db.close();
    if (codeOf(error) === "SQLITE_BUSY") return undefined;
    throw error;
  }
}
