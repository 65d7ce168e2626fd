import type { DeliveryState } from "../../core/model/delivery.js";
import type { Sql } from "../database.js";
import { withBatchMembers } from "../queue/batching.js";
import { BULK_STEP, PARKED } from "../queue/due.js";
import { endDeliveries } from "../queue/ending.js";
import { markHandled } from "../queue/lifecycle.js";
import { type EndpointRow, moveCount } from "../rows/endpoints.js";
import type { Repair, RepairRange, RepairStep } from "./history.js";
import { inRange, mergeStreams } from "./streams.js";

/** Makes finished deliveries pending again, with their ids and a fresh schedule. A batch goes again as that batch. */
export async function replay(sql: Sql, row: EndpointRow, seqs: readonly number[]): Promise<number> {
  const found = await sql.all<{ seq: number; state: DeliveryState; weight: number | null }>(
    "SELECT seq, state, weight FROM deliveries WHERE seq IN (?) AND finished_at IS NOT NULL AND is_call = 0 AND erased = 0",
    await withBatchMembers(sql, seqs),
  );
  await sql.run(
    `UPDATE deliveries SET state = 'pending', finished_at = NULL, excused_attempts = attempts,
       due_at = CASE WHEN batch_id IS NULL OR seq = (SELECT min(b.seq) FROM deliveries b WHERE b.batch_id = deliveries.batch_id) THEN created_at END
     WHERE seq IN (?)`,
    found.map(({ seq }) => seq),
  );
  for (const { state, weight } of found) moveCount(row, state, "pending", 1, weight ?? 0);
  return found.length;
}

/** How many deliveries `repair` would change. */
export async function repairable(sql: Sql, action: Repair, seqs: readonly number[]): Promise<number> {
  const which = action === "replay" ? "finished_at IS NOT NULL AND is_call = 0 AND erased = 0" : "finished_at IS NULL";
  const [found] = await sql.all<{ n: number }>(
    `SELECT count(*) AS n FROM deliveries WHERE seq IN (?) AND ${which}`,
    await withBatchMembers(sql, seqs),
  );
  return found?.n ?? 0;
}

/** Leaves out the members of batches that an earlier step of a dry run has counted. */
async function uncounted(sql: Sql, seqs: number[], state: DeliveryState, filter: RepairRange): Promise<number[]> {
  if (!filter.after) return seqs;
  const before = { createdAt: filter.after.createdAt, seq: filter.after.seq + 1 };
  const { text, params } = inRange("b", { ...filter, order: "DESC", after: before });
  const rows = await sql.all<{ seq: number }>(
    `SELECT d.seq FROM deliveries d WHERE d.seq IN (?)
     AND NOT EXISTS (SELECT 1 FROM deliveries b WHERE b.batch_id = d.batch_id AND b.state = ?${text})`,
    ...[seqs, state, ...params],
  );
  return rows.map(({ seq }) => seq);
}

export function repair(
  sql: Sql,
  row: EndpointRow,
  action: Repair,
  seqs: readonly number[],
  now: number,
): Promise<number> {
  return action === "replay"
    ? replay(sql, row, seqs)
    : endDeliveries(sql, row, seqs, { state: "cancelled", reason: "cancelled on request" }, now);
}

/** Goes by position, not by what is left, so that a delivery which fails again at once is not replayed twice. */
export async function repairMany(
  sql: Sql,
  row: EndpointRow,
  action: Repair,
  filter: RepairRange,
  now: number,
): Promise<RepairStep> {
  const limit = Math.min(filter.limit, BULK_STEP);
  const state = action === "cancel" ? "pending" : (filter.state ?? "failed");
  const found = await mergeStreams(sql, { text: "p.id = ?", params: [row.id] }, [state], {
    ...filter,
    order: "ASC",
    limit,
  });
  // The later members of a batch can finish again before the position reaches them.
  const eligible = await sql.all<{ seq: number }>(
    "SELECT seq FROM deliveries WHERE seq IN (?) AND (finished_at IS NULL OR finished_at <= ?)",
    found.map(({ seq }) => seq),
    filter.startedAt,
  );
  const seqs = eligible.map(({ seq }) => seq);
  const count = filter.dryRun
    ? await repairable(sql, action, await uncounted(sql, seqs, state, filter))
    : await repair(sql, row, action, seqs, now);
  return { count, next: found.length === limit ? found.at(-1) : undefined };
}

export async function replayFor(
  sql: Sql,
  row: EndpointRow,
  token: string,
  since: number | undefined,
  now: number,
): Promise<{ total: number; done: boolean }> {
  if (row.memo.handled?.replay?.includes(token)) return { total: 0, done: true };
  const { startedAt = now, after, count: before = 0 } = row.memo.replaying?.token === token ? row.memo.replaying : {};
  const { count, next } = await repairMany(
    sql,
    row,
    "replay",
    { since, until: startedAt + 1, startedAt, after, limit: BULK_STEP },
    now,
  );
  row.memo.replaying = next && { token, startedAt, after: next, count: before + count };
  row.changed = true;
  if (!next) markHandled(row, "replay", token);
  return { total: before + count, done: !next };
}

export async function hurry(sql: Sql, row: EndpointRow, now: number, seq?: number): Promise<void> {
  row.changed = true;
  if (seq === undefined) row.memo.rewind = true;
  else
    await sql.run(
      `UPDATE deliveries SET due_at = ? WHERE seq IN (?) AND attempts > 0 AND is_call = 0 AND due_at > ? AND due_at <> ${PARKED}`,
      ...[now, await withBatchMembers(sql, [seq]), now],
    );
}
