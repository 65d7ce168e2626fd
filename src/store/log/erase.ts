import type { EndpointKey } from "../../core/model/delivery.js";
import { isClusterKey } from "../../core/model/delivery.js";
import type { Sql, Value } from "../database.js";
import { withBatchMembers } from "../queue/batching.js";
import { endDeliveries } from "../queue/ending.js";
import { spill } from "../rows/attempts.js";
import type { RowOf } from "../rows/endpoints.js";
import { ID_ONLY } from "../rows/events.js";
import { STORED_BYTES } from "../rows/payloads.js";
import type { Erasure, Position } from "./history.js";

// An erasure leaves an event's id, type, customer, times and counts, and nothing that the publisher put in it. It is one commit
// under the locks of every endpoint that has a delivery of it. Those deliveries are marked, so that none is sent again,
// and so that an attempt which is still under way stores no copy of its request.

const STEP = 100;
const ERASED = JSON.stringify({ erased: true });

export interface Doomed {
  readonly seqs: readonly number[];
  readonly next?: Position;
  readonly endpoints: readonly EndpointKey[];
}

interface Affected {
  seq: number;
  key: EndpointKey;
  batch_id: string | null;
  due_at: number | null;
}

function deliveriesOf(sql: Sql, seqs: readonly number[]): Promise<Affected[]> {
  return sql.all(
    "SELECT d.seq, p.key, d.batch_id, d.due_at FROM deliveries d CROSS JOIN endpoints p WHERE p.id = d.endpoint_id AND d.event_seq IN (?)",
    seqs,
  );
}

function matching(which: Erasure): [string, ...Value[]] {
  const { namespace, customer } = which;
  if ("id" in which)
    return [
      "id = ? AND namespace = ? AND source = ? AND customer = ?",
      which.id,
      namespace,
      which.source,
      customer ?? "",
    ];
  const whose = customer === undefined ? "" : " AND customer <> '' AND customer = ?";
  const kept = `namespace = ? AND orphan < ${ID_ONLY}${whose}`;
  const given = customer === undefined ? [namespace] : [namespace, customer];
  if ("subject" in which) return [`${kept} AND subject = ?`, ...given, which.subject];
  // An erased event keeps its customer, so this goes by position and not by what is left.
  const { createdAt = 0, seq = 0 } = which.after ?? {};
  return [`${kept} AND (accepted_at, seq) > (?, ?) AND coalesce(context, '') <> ?`, ...given, createdAt, seq, ERASED];
}

export async function countDoomed(sql: Sql, which: Erasure): Promise<number> {
  const [text, ...params] = matching(which);
  return (await sql.all<{ n: number }>(`SELECT count(*) AS n FROM events WHERE ${text}`, ...params))[0]?.n ?? 0;
}

/** The next few events to erase, and the endpoints to lock for that. */
export async function findDoomed(sql: Sql, which: Erasure): Promise<Doomed> {
  const [text, ...params] = matching(which);
  const rows = await sql.all<Position>(
    `SELECT accepted_at AS "createdAt", seq FROM events WHERE ${text} ORDER BY accepted_at, seq LIMIT ${STEP}`,
    ...params,
  );
  const seqs = rows.map(({ seq }) => seq);
  return {
    seqs,
    next: rows.length === STEP ? rows.at(-1) : undefined,
    endpoints: [...new Set((await deliveriesOf(sql, seqs)).map(({ key }) => key))],
  };
}

/** The rest of a batch goes on under its id. A receiver that has seen that id has had them all. */
async function leaveBatches(sql: Sql, deliveries: readonly Affected[]): Promise<void> {
  for (const { seq, batch_id } of deliveries) {
    if (batch_id === null) continue;
    const [own] = await sql.all<Pick<Affected, "due_at">>("SELECT due_at FROM deliveries WHERE seq = ?", seq);
    await sql.run("UPDATE deliveries SET batch_id = NULL WHERE seq = ?", seq);
    if (!own || own.due_at === null) continue;
    await sql.run(
      "UPDATE deliveries SET due_at = ? WHERE seq = (SELECT min(seq) FROM deliveries WHERE batch_id = ? AND finished_at IS NULL)",
      own.due_at,
      batch_id,
    );
  }
}

/** Resolves to how many pending deliveries it cancelled, or to undefined if a backfill has come between. */
export async function erase(
  sql: Sql,
  rowOf: RowOf,
  which: Erasure,
  { seqs, endpoints }: Doomed,
  now: number,
): Promise<number | undefined> {
  const sizes = await sql.all<{ size: number }>(
    `SELECT ${STORED_BYTES} AS size FROM events e WHERE seq IN (?) ORDER BY seq ${sql.forUpdate}`,
    seqs,
  );
  const deliveries = await deliveriesOf(sql, seqs);
  if (deliveries.some(({ key }) => !endpoints.includes(key))) return undefined;
  const own = deliveries.map(({ seq }) => seq);
  await sql.scrubbing(async () => {
    const sharing = await withBatchMembers(sql, own);
    await spill(sql, sharing);
    const bodies = await sql.all<{ size: number }>(
      "SELECT coalesce(length(request_body), 0) + coalesce(length(response_body), 0) AS size FROM attempts WHERE delivery_seq IN (?)",
      sharing,
    );
    sql.grew(-[...sizes, ...bodies].reduce((sum, { size }) => sum + size, 0));
    await sql.run(
      "UPDATE attempts SET request = NULL, request_body = NULL, response_body = NULL WHERE delivery_seq IN (?)",
      sharing,
    );
    await sql.run(
      "UPDATE events SET data = ?, packed = NULL, size = 0, subject = NULL, context = ? WHERE seq IN (?)",
      ...[Buffer.alloc(0), ERASED, seqs],
    );
  });
  await leaveBatches(sql, deliveries);
  let cancelled = 0;
  for (const key of endpoints) {
    const its = deliveries.filter((delivery) => delivery.key === key).map(({ seq }) => seq);
    const ended = await endDeliveries(
      sql,
      rowOf(key),
      its,
      { state: "cancelled", reason: "the event was erased" },
      now,
    );
    if (!isClusterKey(key)) cancelled += ended;
    if ("subject" in which)
      await sql.run(
        "DELETE FROM permits WHERE endpoint_id = ? AND scope = ?",
        rowOf(key).id,
        `subject ${which.subject}`,
      );
  }
  await sql.run("UPDATE deliveries SET erased = 1, subject = NULL WHERE seq IN (?)", own);
  return cancelled;
}

/** The members of a batch each have a copy of its attempts. */
export function eraseAnswer(sql: Sql, deliverySeq: number, attemptId: string): Promise<void> {
  return sql.scrubbing(async () => {
    const sharing = await withBatchMembers(sql, [deliverySeq]);
    await spill(sql, sharing);
    const which = "WHERE delivery_seq IN (?) AND id = ?";
    const sizes = await sql.all<{ size: number | null }>(
      `SELECT length(response_body) AS size FROM attempts ${which}`,
      sharing,
      attemptId,
    );
    sql.grew(-sizes.reduce((sum, { size }) => sum + (size ?? 0), 0));
    await sql.run(`UPDATE attempts SET response_body = NULL ${which}`, sharing, attemptId);
  });
}
