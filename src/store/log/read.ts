import {
  type Attempt,
  DELIVERY_STATES,
  type DeliveryState,
  endpointKey,
  LOGGED_BODY_BYTES,
} from "../../core/model/delivery.js";
import type { Sql, Value } from "../database.js";
import { PARKED } from "../queue/due.js";
import { fromInline, type StoredAttempt, toAttempt } from "../rows/attempts.js";
import { EVENT_HEAD, ID_ONLY, type StoredEventHead, toEventHead, VISIBLE } from "../rows/events.js";
import { payloadIf, type StoredPayload, unpack } from "../rows/payloads.js";
import type { DeliveryDetail, DeliveryFilter, LoggedDelivery, LoggedEvent, LogQuery, Position } from "./history.js";
import { type Clause, comparing, inRange, mergeStreams, type Range, sortedBy } from "./streams.js";

const ATTEMPTS_SHOWN = 100;

interface StoredDelivery extends StoredEventHead {
  seq: number;
  id: string;
  key: string;
  state: DeliveryState;
  created_at: number;
  due_at: number | null;
  finished_at: number | null;
  attempts: number;
  excused_attempts: number;
  error: string | null;
  batch_id: string | null;
  is_call: number;
  event_seq: number;
}

/** Every read of the log goes through this condition, which is what keeps tenants apart. */
export function within(namespace: string, endpoints?: readonly string[]): Clause {
  if (endpoints) return { text: "p.key IN (?)", params: [endpoints.map((name) => endpointKey(namespace, name))] };
  // "0" is the character after "/".
  return { text: "p.key >= ? AND p.key < ?", params: [`${namespace}/`, `${namespace}0`] };
}

async function readDeliveries(
  sql: Sql,
  scope: Clause,
  condition: string,
  ...params: (Value | readonly Value[])[]
): Promise<LoggedDelivery[]> {
  const rows = await sql.all<StoredDelivery>(
    `SELECT d.seq, d.id, p.key, d.state, d.created_at, d.due_at, d.finished_at, d.attempts, d.excused_attempts, d.error, d.batch_id, d.is_call, d.event_seq, ${EVENT_HEAD}
     FROM deliveries d CROSS JOIN endpoints p CROSS JOIN events e WHERE p.id = d.endpoint_id AND e.seq = d.event_seq AND ${scope.text} AND ${condition}`,
    ...scope.params,
    ...params,
  );
  return rows.map((row) => ({
    seq: row.seq,
    id: row.id,
    endpoint: row.key,
    state: row.state,
    createdAt: row.created_at,
    event: toEventHead(row),
    eventSeq: row.event_seq,
    attempts: row.attempts,
    excusedAttempts: row.excused_attempts,
    size: row.size,
    error: row.error ?? undefined,
    dueAt: row.due_at === PARKED ? undefined : (row.due_at ?? undefined),
    finishedAt: row.finished_at ?? undefined,
    batchId: row.batch_id ?? undefined,
    isCall: row.is_call === 1,
  }));
}

function byId(sql: Sql, scope: Clause, { search = "", state, namespace }: LogQuery, range: Range): Promise<Position[]> {
  const { text, params } = inRange("d", range);
  return sql.all<Position>(
    `SELECT d.created_at AS "createdAt", d.seq FROM (
       SELECT seq FROM deliveries WHERE id = ? UNION SELECT seq FROM deliveries WHERE batch_id = ?
       UNION SELECT x.seq FROM events e CROSS JOIN deliveries x WHERE x.event_seq = e.seq AND e.id = ? ${namespace ? "AND e.namespace = ?" : ""}
     ) found CROSS JOIN deliveries d CROSS JOIN endpoints p
     WHERE d.seq = found.seq AND p.id = d.endpoint_id AND ${scope.text} AND d.state IN (?)${text} ${sortedBy("d", range.order)} LIMIT ?`,
    search,
    search,
    search,
    ...(namespace ? [namespace] : []),
    ...scope.params,
    state ? [state] : DELIVERY_STATES,
    ...params,
    range.limit,
  );
}

/** A customer has a stream for each state, so this costs the same however many endpoints the namespace has. */
async function ofCustomer(
  sql: Sql,
  scope: Clause,
  states: readonly DeliveryState[],
  range: Range,
): Promise<Position[]> {
  const { text, params } = inRange("d", range);
  const streams = states.map((state) =>
    sql.all<Position>(
      `SELECT d.created_at AS "createdAt", d.seq FROM deliveries d WHERE d.state = ?${text}
       AND (SELECT count(*) FROM endpoints p WHERE p.id = d.endpoint_id AND ${scope.text}) > 0 ${sortedBy("d", range.order)} LIMIT ?`,
      ...[state, ...params, ...scope.params, range.limit],
    ),
  );
  return (await Promise.all(streams)).flat().sort(comparing(range.order)).slice(0, range.limit);
}

export async function listDeliveries(sql: Sql, query: LogQuery): Promise<LoggedDelivery[]> {
  const { namespace, endpoints, state, search, customer, limit, order = "DESC" } = query;
  const states = state ? [state] : DELIVERY_STATES;
  const scope = within(namespace, endpoints);
  const range: Range = { ...query, order };
  const found = [
    ...(await (customer !== undefined && !endpoints ? ofCustomer : mergeStreams)(sql, scope, states, {
      ...range,
      subject: search,
    })),
    ...(search === undefined ? [] : await byId(sql, scope, query, range)),
  ];
  const deliveries = await readDeliveries(
    sql,
    scope,
    "d.seq IN (?)",
    found.map(({ seq }) => seq),
  );
  return deliveries.sort(comparing(order)).slice(0, limit);
}

export async function readDelivery(sql: Sql, namespace: string, id: string): Promise<DeliveryDetail | undefined> {
  const firstOfBatch = "(SELECT min(seq) FROM deliveries WHERE batch_id = ?)";
  const [delivery] = await readDeliveries(
    sql,
    within(namespace),
    `d.seq = coalesce((SELECT seq FROM deliveries WHERE id = ?), ${firstOfBatch})`,
    id,
    id,
  );
  if (!delivery) return undefined;
  const attempts = await sql.all<StoredAttempt>(
    `SELECT a.id, a.number, a.started_at, a.duration_ms, a.status_code, a.error, a.request, a.response_body,
       coalesce(a.request_body, (SELECT request_body FROM attempts WHERE delivery_seq = ${firstOfBatch} AND id = a.id)) AS request_body
     FROM attempts a WHERE a.delivery_seq = ? ORDER BY a.number DESC LIMIT ${ATTEMPTS_SHOWN}`,
    delivery.batchId ?? null,
    delivery.seq,
  );
  // DEFLATE can make a stretch a little longer than it was.
  const [rest] = await sql.all<StoredPayload & { first_attempt: string | null }>(
    `SELECT substr(e.data, 1, ${LOGGED_BODY_BYTES}) AS data, substr(e.packed, 1, ${2 * LOGGED_BODY_BYTES}) AS packed, d.first_attempt
     FROM deliveries d CROSS JOIN events e WHERE d.seq = ? AND e.seq = d.event_seq`,
    delivery.seq,
  );
  if (rest?.first_attempt && attempts.length < ATTEMPTS_SHOWN) attempts.push(fromInline(rest.first_attempt));
  return {
    ...delivery,
    attemptLog: attempts.reverse().map((row) => toAttempt(row, delivery.id)),
    dataStart: (rest && unpack(rest)?.subarray(0, LOGGED_BODY_BYTES)) ?? Buffer.alloc(0),
  };
}

export async function readAttempts(sql: Sql, seqs: readonly number[]): Promise<Map<number, Attempt[]>> {
  const rows = await sql.all<StoredAttempt & { delivery_seq: number }>(
    `SELECT a.delivery_seq, a.id, a.number, a.started_at, a.duration_ms, a.status_code, a.error, a.request, a.response_body
     FROM deliveries d CROSS JOIN attempts a WHERE d.seq IN (?) AND a.delivery_seq = d.seq AND a.number > d.attempts - ${ATTEMPTS_SHOWN}
     ORDER BY a.delivery_seq, a.number`,
    seqs,
  );
  const attempts = new Map(seqs.map((seq) => [seq, [] as Attempt[]]));
  const deliveries = await sql.all<{ seq: number; id: string; first_attempt: string | null }>(
    "SELECT seq, id, first_attempt FROM deliveries WHERE seq IN (?)",
    seqs,
  );
  const ids = new Map(deliveries.map(({ seq, id }) => [seq, id]));
  for (const { seq, id, first_attempt } of deliveries)
    if (first_attempt) attempts.get(seq)?.push(toAttempt(fromInline(first_attempt), id));
  for (const row of rows) attempts.get(row.delivery_seq)?.push(toAttempt(row, ids.get(row.delivery_seq) ?? ""));
  return attempts;
}

export async function countDeliveries(
  sql: Sql,
  key: string,
  filter: DeliveryFilter,
): Promise<Record<DeliveryState, number>> {
  const { text, params } = inRange("d", { ...filter, order: "ASC", limit: 0 });
  const counts = { pending: 0, delivered: 0, failed: 0, cancelled: 0 };
  for (const state of DELIVERY_STATES) {
    const [found] = await sql.all<{ n: number }>(
      `SELECT count(*) AS n FROM deliveries d WHERE d.endpoint_id = (SELECT id FROM endpoints WHERE key = ?) AND d.state = ?${text}`,
      ...[key, state, ...params],
    );
    counts[state] = found?.n ?? 0;
  }
  return counts;
}

export function eventSources(
  sql: Sql,
  namespace: string,
  id: string,
  customer?: string,
): Promise<{ source: string; customer: string }[]> {
  return sql.all(
    `SELECT e.source, e.customer FROM events e WHERE e.id = ? AND e.namespace = ? AND ${VISIBLE}
     ${customer === undefined ? "" : "AND e.customer || '' = ?"} ORDER BY e.source, e.customer LIMIT 20`,
    ...[id, namespace, ...(customer === undefined ? [] : [customer])],
  );
}

export async function readEvent(
  sql: Sql,
  namespace: string,
  id: string,
  source: string,
  maxDataBytes: number,
  customer = "",
): Promise<LoggedEvent | undefined> {
  const [row] = await sql.all<
    StoredEventHead & { seq: number; accepted_at: number; deliveries: number; orphan: number } & StoredPayload
  >(
    `SELECT e.seq, e.accepted_at, e.deliveries, e.orphan, ${EVENT_HEAD}, ${payloadIf(`e.size <= ? AND e.orphan <> ${ID_ONLY}`)}
     FROM events e WHERE e.id = ? AND e.namespace = ? AND e.source = ? AND e.customer = ? AND ${VISIBLE}`,
    maxDataBytes,
    maxDataBytes,
    id,
    namespace,
    source,
    customer,
  );
  if (!row) return undefined;
  const head = toEventHead(row);
  return {
    ...head,
    seq: row.seq,
    acceptedAt: row.accepted_at,
    size: row.size,
    data: head.context?.erased ? undefined : unpack(row),
    isPruned: row.orphan === ID_ONLY,
    deliveryCount: row.deliveries,
    deliveries: await readDeliveries(sql, within(namespace), "d.event_seq = ? ORDER BY p.key", row.seq),
  };
}
