import { MiB } from "../../core/formats/size.js";
import { type EndpointKey, isClusterKey, splitKey } from "../../core/model/delivery.js";
import { covers } from "../../core/model/event-types.js";
import { ROW_BYTES, type Sql, upToBytes } from "../database.js";
import { NEW_DELIVERY, newDelivery } from "../queue/accept.js";
import { markHandled } from "../queue/lifecycle.js";
import type { EndpointRow } from "../rows/endpoints.js";
import { ID_ONLY, isVisible } from "../rows/events.js";
import { PAYLOAD, STORED_BYTES, type StoredPayload, unpack } from "../rows/payloads.js";
import { readEventStream, STORED_EVENT, type StoredEvent, toListed } from "./event-list.js";
import type { BackfillProgress, Missed, MissedQuery, Position } from "./history.js";
import { replay } from "./repair.js";

// A backfill gives an endpoint the kept events that it never had. Whether it had one is asked again under the endpoint's
// lock, in the commit that makes the delivery, so two backfills at once, or one that is repeated, send nothing twice.
// A delivery that is pruned while its event stays leaves a row in `pruned_deliveries`, for the same reason.

const STEP = { rows: 250, bytes: 8 * MiB };

/** A delivery that was stored ahead of its filter, and then ended by it, never reached the endpoint. */
const ENDED_BY_FILTER = "(d.unscreened = 1 AND d.finished_at IS NOT NULL AND d.error LIKE 'spec.filter %')";

/** On `events e`, with the endpoint's id twice. A synchronous call was meant for its own endpoint alone. */
const NEVER_GIVEN = `NOT EXISTS (SELECT 1 FROM deliveries d WHERE d.event_seq = e.seq AND (d.is_call = 1 OR (d.endpoint_id + 0 = ? AND NOT ${ENDED_BY_FILTER})))
  AND NOT EXISTS (SELECT 1 FROM pruned_deliveries x WHERE x.event_seq = e.seq AND x.endpoint_id IN (?))`;

/** Stands for every endpoint in `pruned_deliveries`. */
export const ANY_ENDPOINT = 0;
const neverGiven = (id: number): [number, number[]] => [id, [id, ANY_ENDPOINT]];

async function window(sql: Sql, key: EndpointKey, { customer, since, until, after }: MissedQuery): Promise<Position[]> {
  const range = { customer, since, until, after, order: "ASC", limit: STEP.rows } as const;
  if (!isClusterKey(key)) return readEventStream(sql, splitKey(key).namespace, { text: "", params: [] }, range);
  // No index spans the namespaces by time, so this walks the whole table in the order of acceptance.
  return sql.all(
    `SELECT accepted_at AS "createdAt", seq FROM events WHERE seq > ? ORDER BY seq LIMIT ${STEP.rows}`,
    after?.seq ?? 0,
  );
}

/** One step through the kept events, oldest first. */
export async function readMissed(sql: Sql, key: EndpointKey, query: MissedQuery): Promise<Missed> {
  const { since = 0, until, eventTypes, types, customer, leftOut, withData } = query;
  const positions = await window(sql, key, query);
  const [{ id = -1 } = {}] = await sql.all<{ id: number }>("SELECT id FROM endpoints WHERE key = ?", key);
  const rows = await sql.all<StoredEvent & { known: number }>(
    `SELECT ${STORED_EVENT}, (SELECT count(*) FROM deliveries d WHERE d.event_seq = e.seq) + (SELECT count(*) FROM pruned_deliveries x WHERE x.event_seq = e.seq) AS known
     FROM events e WHERE e.seq IN (?) AND e.orphan + 0 < ${ID_ONLY} AND ${NEVER_GIVEN} ORDER BY ${isClusterKey(key) ? "" : "e.accepted_at, "}e.seq`,
    positions.map(({ seq }) => seq),
    ...neverGiven(id),
  );
  const fitting = rows
    .map((row) => ({ ...toListed(row), untraced: row.known < row.deliveries }))
    .filter(({ acceptedAt, type }) => acceptedAt >= since && acceptedAt < until && covers(eventTypes, type))
    .filter(({ type, context }) => (!types || covers(types, type)) && !context?.test && !context?.erased)
    .filter((event) => (customer ?? event.customer) === event.customer && (isClusterKey(key) || isVisible(event)));
  const step = withData ? upToBytes(fitting, STEP.bytes) : fitting;
  const offered = step.filter(({ untraced, context }) => !untraced && (leftOut || !context?.leftOut));
  const data = await sql.all<{ seq: number } & StoredPayload>(
    `SELECT e.seq, ${PAYLOAD} FROM events e WHERE e.seq IN (?)`,
    withData ? offered.map(({ seq }) => seq) : [],
  );
  const bySeq = new Map(data.map((row) => [row.seq, unpack(row)]));
  const cut = step.length < fitting.length ? step.at(-1) : undefined;
  const untraced = step.filter((event) => event.untraced).length;
  return {
    events: offered.map((event) => ({ ...event, data: bySeq.get(event.seq) ?? Buffer.alloc(0) })),
    untraced,
    leftOut: step.length - offered.length - untraced,
    next: cut
      ? { createdAt: cut.acceptedAt, seq: cut.seq }
      : positions.length === STEP.rows
        ? positions.at(-1)
        : undefined,
  };
}

/** Makes the deliveries, in the order given, and resolves to how many were still to be made. */
export async function backfill(sql: Sql, row: EndpointRow, eventSeqs: readonly number[], now: number): Promise<number> {
  if (eventSeqs.length === 0) return 0;
  await sql.all(`SELECT seq FROM events WHERE seq IN (?) ORDER BY seq ${sql.forUpdate}`, eventSeqs);
  const rows = await sql.all<StoredEvent & { ended: number | null; stored: number }>(
    `SELECT ${STORED_EVENT}, ${STORED_BYTES} AS stored, (SELECT min(d.seq) FROM deliveries d WHERE d.event_seq = e.seq AND d.endpoint_id + 0 = ?) AS ended
     FROM events e WHERE e.seq IN (?) AND e.orphan + 0 < ${ID_ONLY} AND ${NEVER_GIVEN}`,
    ...[row.id, eventSeqs, ...neverGiven(row.id)],
  );
  const bySeq = new Map(rows.filter(({ ended }) => ended === null).map((stored) => [stored.seq, toListed(stored)]));
  const events = eventSeqs.flatMap((seq) => bySeq.get(seq) ?? []).filter(({ context }) => !context?.erased);
  const weights = new Map(
    rows.map(({ seq, stored, deliveries }) => [
      seq,
      ROW_BYTES.delivery + Math.ceil((ROW_BYTES.event + stored) / (deliveries + 1)),
    ]),
  );
  const weightOf = (seq: number): number | undefined => (sql.newFormat ? weights.get(seq) : undefined);
  const seqs = await sql.nextSeqs(events.length);
  await sql.insert(
    NEW_DELIVERY,
    events.map((event, i) =>
      newDelivery(row, { seq: seqs[i] as number, eventSeq: event.seq, event, now, weight: weightOf(event.seq) }),
    ),
  );
  sql.grew(events.length * ROW_BYTES.delivery);
  await sql.run(
    "UPDATE events SET orphan = 0, deliveries = deliveries + CASE WHEN namespace = ? THEN 1 ELSE 0 END WHERE seq IN (?)",
    splitKey(row.key).namespace,
    events.map(({ seq }) => seq),
  );
  const ended = rows.flatMap((stored) => stored.ended ?? []);
  return events.length + (ended.length > 0 ? await replay(sql, row, ended) : 0);
}

/** Notes how far the backfill of an annotation has come, or with no position that it has ended. */
export function noteProgress(row: EndpointRow, progress: BackfillProgress, made: number): void {
  row.memo.backfilling = progress.after && { ...progress, count: progress.count + made };
  row.changed = true;
  if (!progress.after) markHandled(row, "backfill", progress.token);
}
