import { addTally, NO_TALLY, type Tally } from "../../core/model/source-counts.js";
import { columns, type Sql } from "../database.js";

const SOURCE = columns("sources", { key: "text", tally: "text" });

function toTallies(rows: readonly { key: string; tally: string }[]): Map<string, Tally> {
  return new Map(rows.map(({ key, tally }) => [key, JSON.parse(tally) as Tally]));
}

export async function readTallies(sql: Sql): Promise<Map<string, Tally>> {
  return toTallies(await sql.all("SELECT key, tally FROM sources"));
}

export async function addTallies(sql: Sql, news: ReadonlyMap<string, Tally>): Promise<void> {
  // Sorted, so that replicas take their locks in one order.
  const keys = [...news.keys()].sort();
  await sql.insertNew(
    SOURCE,
    keys.map((key) => ({ key, tally: JSON.stringify(NO_TALLY) })),
  );
  const stored = toTallies(
    await sql.all(`SELECT key, tally FROM sources WHERE key IN (?) ORDER BY key ${sql.forUpdate}`, keys),
  );
  await sql.update(
    SOURCE,
    [...stored].map(([key, tally]) => ({ key, tally: JSON.stringify(addTally(tally, news.get(key) ?? {})) })),
  );
}
