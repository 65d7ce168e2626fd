// A series is something that goes through states, such as an alert. Its row holds the id of its latest state, and the
// id that this state's event is stored under. The row is written ahead of that event, and gives the same answer until
// the state changes, so a sender that retries after a crash between the two still gets its event stored.
import { createHash, randomUUID } from "node:crypto";
import { columns, type Sql } from "../database.js";

export interface SeriesStep {
  readonly namespace: string;
  readonly source: string;
  readonly series: string;
  readonly id: string;
}

interface SeriesRow {
  key: string;
  latest: string;
  stored_as: string;
  changed_at: number;
}

const SERIES = columns("series", { key: "text", latest: "text", stored_as: "text", changed_at: "int" });

const keyOf = ({ namespace, source, series }: SeriesStep): string =>
  createHash("sha256")
    .update(JSON.stringify([namespace, source, series]))
    .digest("base64url");

/** The id to store each step's event under. The steps are all of one source. */
export async function followSeries(sql: Sql, steps: readonly SeriesStep[], now: number): Promise<string[]> {
  // Sorted, so that replicas take their locks in one order.
  const keys = [...new Set(steps.map(keyOf))].sort();
  await sql.insertNew(
    SERIES,
    keys.map((key) => ({ key, latest: "", stored_as: "", changed_at: now })),
  );
  const found = await sql.all<SeriesRow>(`SELECT * FROM series WHERE key IN (?) ORDER BY key ${sql.forUpdate}`, keys);
  const { namespace = "", source = "" } = steps[0] ?? {};
  const stored = await sql.all<{ id: string }>(
    "SELECT id FROM events WHERE id IN (?) AND namespace || '' = ? AND source || '' = ?",
    ...[steps.map(({ id }) => id), namespace, source],
  );
  const rows = new Map(found.map((row) => [row.key, row]));
  const taken = new Set([...stored.map(({ id }) => id), ...found.map(({ latest }) => latest)]);
  const changed = new Set<SeriesRow>();
  const ids = steps.map((step) => {
    const { id } = step;
    const row = rows.get(keyOf(step));
    if (!row || row.latest === id) return row?.stored_as ?? id;
    const storedAs = taken.has(id) ? `${id}:${randomUUID().slice(0, 8)}` : id;
    changed.add(Object.assign(row, { latest: id, stored_as: storedAs, changed_at: now }));
    taken.add(id);
    return storedAs;
  });
  await sql.update(SERIES, [...changed]);
  return ids;
}
