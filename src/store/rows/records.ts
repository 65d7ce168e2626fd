import { columns, type Sql } from "../database.js";

/** A small fact that every replica must see, and that ends by itself: a portal's session, or the answer to a request. */
export interface StoredRecord {
  readonly key: string;
  /** Records are listed by this. */
  readonly owner: string;
  readonly expiresAt: number;
  readonly value: string;
}

/** When a record takes the place of one that has not expired. `greater` compares the values as text. */
export type Replacing = "always" | "never" | "greater";

export interface Records {
  /** Those that have not expired. */
  records(which: { readonly key: string } | { readonly owner: string }, now: number): Promise<StoredRecord[]>;
  /** Resolves to whether it was stored. */
  putRecord(record: StoredRecord, replacing: Replacing, now: number): Promise<boolean>;
  /** Has these expire by then at the latest. */
  expireRecords(keys: readonly string[], at: number): Promise<void>;
}

const RECORD = columns("records", { key: "text", owner: "text", expires_at: "int", value: "text" });
const STEP = 250;

export function readRecords(sql: Sql, which: Parameters<Records["records"]>[0], now: number): Promise<StoredRecord[]> {
  const [column, value] = "key" in which ? ["key", which.key] : ["owner", which.owner];
  return sql.all(
    `SELECT key, owner, expires_at AS "expiresAt", value FROM records WHERE ${column} = ? AND expires_at > ?`,
    value,
    now,
  );
}

export async function putRecord(
  sql: Sql,
  { expiresAt, ...record }: StoredRecord,
  replacing: Replacing,
  now: number,
): Promise<boolean> {
  const row = { ...record, expires_at: expiresAt };
  for (;;) {
    if ((await sql.insertNew(RECORD, [row])).size > 0) return true;
    const [old] = await sql.all<typeof row>(`SELECT * FROM records WHERE key = ? ${sql.forUpdate}`, row.key);
    if (!old) continue;
    const wins = old.expires_at <= now || replacing === "always" || (replacing === "greater" && row.value > old.value);
    if (wins) await sql.update(RECORD, [row]);
    return wins;
  }
}

export async function expireRecords(sql: Sql, keys: readonly string[], at: number): Promise<void> {
  await sql.run("UPDATE records SET expires_at = ? WHERE key IN (?) AND expires_at > ?", at, keys, at);
}

export async function expiredRecords(sql: Sql, now: number): Promise<string[]> {
  const rows = await sql.all<{ key: string }>(`SELECT key FROM records WHERE expires_at < ? LIMIT ${STEP}`, now);
  return rows.map(({ key }) => key);
}
