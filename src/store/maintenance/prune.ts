import { MiB } from "../../core/formats/size.js";
import { type DeliveryState, type EndpointKey, isClusterKey } from "../../core/model/delivery.js";
import { columns, type Database, ROW_BYTES, type Sql, upToBytes } from "../database.js";
import { ANY_ENDPOINT } from "../log/backfill.js";
import type { Position } from "../log/history.js";
import { within } from "../log/read.js";
import { mergeStreams, readStream } from "../log/streams.js";
import { withBatchMembers } from "../queue/batching.js";
import { withEndpoints } from "../rows/endpoints.js";
import { ID_ONLY, UNMATCHED } from "../rows/events.js";
import { STORED_BYTES } from "../rows/payloads.js";
import { expiredRecords } from "../rows/records.js";
import { foldArrivals, type Holdings } from "./holdings.js";
import type { Expiring } from "./maintenance.js";

/** Small enough that a publisher behind one step does not notice it. */
const STEP = { rows: 250, bytes: 32 * MiB };
/** How long an event's id is known, at least, while the store has room. */
const IDEMPOTENCY_MS = 24 * 3_600_000;
const ALWAYS = Number.MAX_SAFE_INTEGER;

const FINISHED = ["delivered", "cancelled", "failed"] as const;

interface Sized {
  readonly seq: number;
  readonly size: number;
}

const PRUNED = columns("pruned_deliveries", { event_seq: "int", endpoint_id: "int" });

/** Drops the data of those that have no deliveries, and keeps the id of those accepted since `keepIdsFrom`. Resolves to the others. */
async function releaseEvents(sql: Sql, candidates: readonly number[], keepIdsFrom: number): Promise<Set<number>> {
  // Locked first, since a backfill may be giving one of them a delivery.
  await sql.all(`SELECT seq FROM events WHERE seq IN (?) ORDER BY seq ${sql.forUpdate}`, candidates);
  const sizes = await sql.all<Sized>(
    `SELECT e.seq, ${STORED_BYTES} AS size FROM events e WHERE e.seq IN (?) AND NOT EXISTS (SELECT 1 FROM deliveries d WHERE d.event_seq = e.seq)`,
    candidates,
  );
  const seqs = sizes.map(({ seq }) => seq);
  await sql.run("DELETE FROM pruned_deliveries WHERE event_seq IN (?)", seqs);
  const deleted = await sql.run("DELETE FROM events WHERE seq IN (?) AND accepted_at < ?", seqs, keepIdsFrom);
  sql.grew(-sizes.reduce((sum, { size }) => sum + size, deleted * ROW_BYTES.event));
  await sql.run(
    `UPDATE events SET orphan = ${ID_ONLY}, data = ?, packed = NULL, size = 0, subject = NULL, context = NULL WHERE seq IN (?)`,
    Buffer.alloc(0),
    seqs,
  );
  const staying = new Set(candidates);
  for (const seq of seqs) staying.delete(seq);
  return staying;
}

interface Candidate extends Sized, Position {
  readonly key: EndpointKey;
}

function readCandidates(sql: Sql, positions: readonly Position[]): Promise<Candidate[]> {
  return sql.all<Candidate>(
    `SELECT d.seq, d.created_at AS "createdAt", p.key, ${STORED_BYTES} AS size FROM deliveries d CROSS JOIN endpoints p CROSS JOIN events e
     WHERE p.id = d.endpoint_id AND e.seq = d.event_seq AND d.seq IN (?) ORDER BY d.created_at, d.seq`,
    positions.map(({ seq }) => seq),
  );
}

/** Deletes those that finished before `before`, under their endpoints' locks since a replay may have come between. */
function deleteDeliveries(
  db: Database,
  candidates: readonly Candidate[],
  before: number,
  keepIdsFrom: number,
): Promise<number> {
  return db.transaction((sql) =>
    withEndpoints(
      sql,
      candidates.map(({ key }) => key),
      async (rowOf) => {
        const doomed = await sql.all<{
          seq: number;
          event_seq: number;
          given_to: number;
          state: DeliveryState;
          key: EndpointKey;
          weight: number | null;
          inlined: number | null;
        }>(
          `SELECT d.seq, d.event_seq, CASE WHEN d.is_call = 1 THEN ${ANY_ENDPOINT} ELSE p.id END AS given_to, d.state, p.key, d.weight, length(d.first_attempt) AS inlined
           FROM deliveries d CROSS JOIN endpoints p WHERE p.id = d.endpoint_id AND d.seq IN (?) AND d.finished_at < ?`,
          await withBatchMembers(
            sql,
            candidates.map(({ seq }) => seq),
          ),
          before,
        );
        const seqs = doomed.map(({ seq }) => seq);
        const attempts = await sql.all<{ size: number }>(
          "DELETE FROM attempts WHERE delivery_seq IN (?) RETURNING coalesce(length(request_body), 0) + coalesce(length(response_body), 0) AS size",
          seqs,
        );
        sql.grew(-attempts.reduce((sum, { size }) => sum + size + ROW_BYTES.attempt, seqs.length * ROW_BYTES.delivery));
        await sql.run("DELETE FROM deliveries WHERE seq IN (?)", seqs);
        for (const { key, weight, inlined } of doomed) {
          sql.grew(-(inlined ?? 0));
          rowOf(key).keptBytes -= weight ?? 0;
          rowOf(key).lightened = true;
        }
        const failures = doomed.filter(({ state, key }) => state !== "delivered" && !isClusterKey(key));
        await sql.run(
          "UPDATE events SET had_failure = 1 WHERE seq IN (?)",
          failures.map(({ event_seq }) => event_seq),
        );
        const staying = await releaseEvents(
          sql,
          doomed.map(({ event_seq }) => event_seq),
          keepIdsFrom,
        );
        await sql.insertNew(
          PRUNED,
          doomed
            .filter(({ event_seq }) => staying.has(event_seq))
            .map(({ event_seq, given_to }) => ({ event_seq, endpoint_id: given_to })),
        );
        return doomed.length;
      },
    ),
  );
}

export function expiring(sql: Sql, defaultRetentionMs: number, now: number): Promise<Expiring[]> {
  return sql.all<Expiring>(
    `SELECT p.key, s.state, p.before FROM (SELECT id, key, ? - coalesce(retention_ms, ?) AS before FROM endpoints WHERE delivered + cancelled + failed > 0) p
     CROSS JOIN (${FINISHED.map((state) => `SELECT '${state}' AS state`).join(" UNION ALL ")}) s
     WHERE (SELECT min(d.created_at) FROM deliveries d WHERE d.endpoint_id = p.id AND d.state = s.state) < p.before`,
    now,
    defaultRetentionMs,
  );
}

export async function expire(
  db: Database,
  { key, state, before }: Expiring,
  after: Position | undefined,
  now: number,
): Promise<{ kept: number; next?: Position }> {
  const all = await db.read(async (sql) => {
    const [endpoint] = await sql.all<{ id: number }>("SELECT id FROM endpoints WHERE key = ?", key);
    return readCandidates(
      sql,
      await readStream(sql, endpoint?.id ?? 0, state, { until: before, after, order: "ASC", limit: STEP.rows }),
    );
  });
  const candidates = upToBytes(all, STEP.bytes);
  const deleted = await deleteDeliveries(db, candidates, before, now - IDEMPOTENCY_MS);
  const last = all.length === STEP.rows || candidates.length < all.length ? candidates.at(-1) : undefined;
  return { kept: Math.max(0, candidates.length - deleted), next: last && { createdAt: last.createdAt, seq: last.seq } };
}

/** Resolves to whether there were any. Only unmatched events can be looked for by namespace. */
async function releaseOrphans(
  db: Database,
  kind: number,
  before: number,
  keepIdsFrom: number,
  namespace?: string,
): Promise<boolean> {
  const [which, ...params] =
    namespace === undefined
      ? ["e.orphan > 0 AND e.orphan = ?"]
      : [`e.namespace = ? AND e.orphan < ${ID_ONLY} AND e.deliveries = 0 AND e.orphan + 0 = ?`, namespace];
  const found = await db.read((sql) =>
    sql.all<Sized>(
      `SELECT e.seq, ${STORED_BYTES} AS size FROM events e WHERE ${which} AND e.accepted_at < ? ORDER BY e.accepted_at LIMIT ${STEP.rows}`,
      ...[...params, kind, before],
    ),
  );
  if (found.length > 0)
    await db.transaction((sql) =>
      releaseEvents(
        sql,
        upToBytes(found, STEP.bytes).map(({ seq }) => seq),
        keepIdsFrom,
      ),
    );
  return found.length > 0;
}

/** Resolves to whether there were any. */
async function forgetSeries(db: Database, before: number): Promise<boolean> {
  const found = await db.read((sql) =>
    sql.all<{ key: string }>(`SELECT key FROM series WHERE changed_at < ? LIMIT ${STEP.rows}`, before),
  );
  const keys = found.map(({ key }) => key);
  if (keys.length > 0)
    await db.transaction((sql) => sql.run("DELETE FROM series WHERE key IN (?) AND changed_at < ?", keys, before));
  return keys.length > 0;
}

export async function sweep(db: Database, defaultRetentionMs: number, now: number): Promise<boolean> {
  const keepIdsFrom = now - IDEMPOTENCY_MS;
  await foldArrivals(db);
  const reservations = await db.read((sql) =>
    sql.all<{ id: string }>(`SELECT id FROM permits WHERE expires_at < ? LIMIT ${STEP.rows}`, now - 60_000),
  );
  if (reservations.length > 0)
    await db.transaction((sql) =>
      sql.run(
        "DELETE FROM permits WHERE id IN (?) AND expires_at < ?",
        reservations.map(({ id }) => id),
        now,
      ),
    );
  const records = await db.read((sql) => expiredRecords(sql, now));
  if (records.length > 0)
    await db.transaction((sql) => sql.run("DELETE FROM records WHERE key IN (?) AND expires_at < ?", records, now));
  return [
    records.length > 0,
    await forgetSeries(db, Math.min(now - defaultRetentionMs, keepIdsFrom)),
    await releaseOrphans(db, UNMATCHED, now - defaultRetentionMs, keepIdsFrom),
    await releaseOrphans(db, ID_ONLY, keepIdsFrom, keepIdsFrom),
    reservations.length > 0,
  ].includes(true);
}

/** Whether anything was removed, or that the step has stopped short of failed deliveries. */
type Pruned = boolean | "failed are next";

/** Delivered history and events without deliveries go first, by age. Failed deliveries may yet be replayed, so they go last. */
async function pruneNamespace(
  db: Database,
  namespace: string,
  hasUnmatched: boolean,
  failedToo: boolean,
): Promise<Pruned> {
  for (const state of FINISHED) {
    const { text, params } = within(namespace);
    const endpoints = { text: `${text} AND p.${state} > 0`, params };
    const oldest = upToBytes(
      await db.read(async (sql) =>
        readCandidates(sql, await mergeStreams(sql, endpoints, [state], { order: "ASC", limit: STEP.rows })),
      ),
      STEP.bytes,
    );
    const first = oldest[0]?.createdAt;
    if (state === "delivered") {
      if (first !== undefined && (await releaseOrphans(db, ID_ONLY, first, ALWAYS))) return true;
      // Looking for them has to read past the events that only a cluster endpoint got.
      if (hasUnmatched && (await releaseOrphans(db, UNMATCHED, first ?? ALWAYS, ALWAYS, namespace))) return true;
    }
    if (first === undefined) continue;
    // The ids of events whose data has gone are worth less than what can still be replayed.
    if (state !== "delivered" && (await releaseOrphans(db, ID_ONLY, ALWAYS, ALWAYS))) return true;
    if (state === "failed" && !failedToo) return "failed are next";
    await deleteDeliveries(db, oldest, ALWAYS, ALWAYS);
    return true;
  }
  return false;
}

/** Takes from the largest namespace that has any history. Resolves to false if there is none at all. */
export async function pruneOldest(
  db: Database,
  { namespaces, withUnmatched }: Holdings,
  failedToo: boolean,
): Promise<Pruned> {
  for (const [namespace] of namespaces) {
    const pruned = await pruneNamespace(db, namespace, withUnmatched.has(namespace), failedToo);
    if (pruned) return pruned;
  }
  return (await releaseOrphans(db, ID_ONLY, ALWAYS, ALWAYS)) || releaseOrphans(db, UNMATCHED, ALWAYS, ALWAYS);
}
