import { NO_SOURCE_COUNTS, type SourceCounts, sumSourceCounts } from "../../core/model/source-counts.js";
import { columns, type Sql } from "../database.js";

const SOURCE = columns("sources", { key: "text", tally: "text" });

function byKey(rows: readonly { key: string; tally: string }[]): Map<string, SourceCounts> {
  return new Map(rows.map(({ key, tally }) => [key, JSON.parse(tally) as SourceCounts]));
}

export async function readSourceCounts(sql: Sql): Promise<Map<string, SourceCounts>> {
  return byKey(await sql.all("SELECT key, tally FROM sources"));
}

export async function addSourceCounts(sql: Sql, news: ReadonlyMap<string, SourceCounts>): Promise<void> {
  // Sorted, so that replicas take their locks in one order.
  const keys = [...news.keys()].sort();
  await sql.insertNew(
    SOURCE,
    keys.map((key) => ({ key, tally: JSON.stringify(NO_SOURCE_COUNTS) })),
  );
  const stored = byKey(
    await sql.all(`SELECT key, tally FROM sources WHERE key IN (?) ORDER BY key ${sql.forUpdate}`, keys),
  );
  await sql.update(
    SOURCE,
    [...stored].map(([key, tally]) => ({ key, tally: JSON.stringify(sumSourceCounts(tally, news.get(key) ?? {})) })),
  );
}
