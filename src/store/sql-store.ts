import type { DeliveryState, EndpointKey } from "../core/model/delivery.js";
import { sumFilterHealth } from "../core/model/filter-health.js";
import { afterSending } from "../core/model/notice.js";
import type { Database, Sql } from "./database.js";
import { backfill, noteProgress, readMissed } from "./log/backfill.js";
import { countDoomed, erase, eraseAnswer, findDoomed } from "./log/erase.js";
import { listEvents } from "./log/event-list.js";
import { countDeliveries, eventSources, listDeliveries, readAttempts, readDelivery, readEvent } from "./log/read.js";
import { hurry, repair, repairable, repairMany, replayFor } from "./log/repair.js";
import { typesBetween } from "./log/type-patterns.js";
import { countUnweighed, weigh } from "./maintenance/holdings.js";
import { readNotices, waitingMail } from "./maintenance/outbox.js";
import { expire, expiring, sweep } from "./maintenance/prune.js";
import { Room } from "./maintenance/room.js";
import { accept, acceptOne, type TimedSubmission, takeSeqs } from "./queue/accept.js";
import { claim } from "./queue/claim.js";
import { applyFilter } from "./queue/ending.js";
import { GroupCommit } from "./queue/group-commit.js";
import { changeLeases } from "./queue/leases.js";
import { declare, markDeleted, markHandled, resume, retire } from "./queue/lifecycle.js";
import { beginCall, reserve, writeReservations } from "./queue/rate-limits.js";
import { QueueWrites } from "./queue/writes.js";
import {
  arrived,
  type EndpointRow,
  PENDING,
  type RowOf,
  readEndpoints,
  readSummaries,
  toRecord,
  toSendState,
  withEndpoints,
} from "./rows/endpoints.js";
import { PAYLOAD, Packer, type StoredPayload, unpack } from "./rows/payloads.js";
import { SharedEvents } from "./rows/queued.js";
import { expireRecords, putRecord, readRecords } from "./rows/records.js";
import { followSeries } from "./rows/series.js";
import { addSourceCounts, readSourceCounts } from "./rows/source-counts.js";
import { advanceWatch, dropWatch, openWatch, readWatchedObjects, type WatchStep } from "./rows/watches.js";
import type { LeaseChange, Receipt, Store, Submission } from "./store.js";

export interface StoreOptions {
  readonly maxBacklog?: number;
  readonly maxStoreSize?: number;
  /** Told, once it is committed, of deliveries that have come into a state. */
  readonly onMoved?: (key: EndpointKey, state: DeliveryState, count: number) => void;
}

/** The store on any `Database`. This file gives each operation its transaction; the SQL is in the files beside it. */
export function sqlStore(db: Database, { maxBacklog, maxStoreSize, onMoved }: StoreOptions = {}): Store {
  const packer = new Packer();
  const sharedEvents = new SharedEvents();
  const room = new Room(db, maxStoreSize);

  async function lockedAll<T, Read = undefined>(
    keys: readonly EndpointKey[],
    work: (sql: Sql, rowOf: RowOf, read: Read) => Promise<T>,
    read?: (sql: Sql) => Promise<Read>,
  ): Promise<T> {
    const [result, rowOf] = await db.transaction((sql) =>
      withEndpoints(
        sql,
        keys,
        async (rowOf, seen: Read) => [await work(sql, rowOf, seen), rowOf] as const,
        read && (() => read(sql)),
      ),
    );
    for (const key of new Set(keys))
      for (const [state, count] of Object.entries(rowOf(key).moved)) onMoved?.(key, state as DeliveryState, count);
    return result;
  }

  function locked<T>(key: EndpointKey, work: (sql: Sql, row: EndpointRow) => Promise<T>): Promise<T> {
    return lockedAll([key], (sql, rowOf) => work(sql, rowOf(key)));
  }

  const writes = new QueueWrites(db, lockedAll, maxBacklog);

  const watchSteps = new GroupCommit<{ step: WatchStep; submissions: TimedSubmission[] }, Receipt[] | undefined>(
    (group) =>
      lockedAll(
        group.flatMap(({ submissions }) =>
          submissions.flatMap(({ targets }) => targets.map(({ endpoint }) => endpoint)),
        ),
        async (sql, rowOf) => {
          const taken: boolean[] = [];
          for (const { step } of group) taken.push(await advanceWatch(sql, step));
          const all = group.flatMap(({ submissions }, i) => (taken[i] ? submissions : []));
          const receipts = await accept(sql, rowOf, all, await takeSeqs(sql, all), maxBacklog);
          return group.map(({ submissions }, i) => (taken[i] ? receipts.splice(0, submissions.length) : undefined));
        },
      ),
  );
  const leaseChanges = new GroupCommit<LeaseChange, number | undefined>((changes) =>
    db.transaction((sql) => changeLeases(sql, changes)),
  );

  /** Large payloads go one after another, which bounds the memory that this takes. */
  async function prepare(submissions: readonly Submission[], now: number): Promise<TimedSubmission[]> {
    const prepared: TimedSubmission[] = [];
    for (const { event, targets } of submissions) {
      const packing = db.newFormat ? packer.pack(event, now) : undefined;
      prepared.push({ event, targets, now, packed: packing instanceof Promise ? await packing : packing });
    }
    return prepared;
  }

  return {
    accept: async (given, now) => {
      const submissions = await prepare(given, now);
      return room.admit(submissions, () => writes.accept(submissions));
    },
    settle: async (settlement) => toSendState(await writes.settle(settlement)),
    claim: (request) => claim(db, request, sharedEvents),
    changeLease: (change) => leaseChanges.add(change),
    eventData: async (seqs) => {
      const rows = await db.read((sql) =>
        sql.all<{ seq: number } & StoredPayload>(
          `SELECT seq, ${PAYLOAD} FROM events e WHERE seq IN (?) AND (size > 0 OR coalesce(context, '') NOT LIKE '%"erased":true%')`,
          seqs,
        ),
      );
      return new Map(rows.map((row) => [row.seq, unpack(row) ?? Buffer.alloc(0)]));
    },
    applyFilter: (key, verdicts, now) => locked(key, (sql, row) => applyFilter(sql, row, verdicts, now)),
    reserve: (key, request, now) => locked(key, (sql, row) => reserve(sql, row, request, now)),
    updateReservations: (key, reservations) => locked(key, (sql, row) => writeReservations(sql, row, reservations)),
    // A call leaves no backlog.
    beginCall: (start) =>
      room.admit([{ ...start, targets: [] }], () => locked(start.endpoint, (sql, row) => beginCall(sql, row, start))),

    declare: async (declarations) =>
      (await db.transaction((sql) => declare(sql, declarations, Date.now()))).map(toRecord),
    markHandled: (key, request, token, test) =>
      locked(key, async (sql, row) => {
        if (markHandled(row, request, token) && test) await acceptOne(sql, row, { ...test, now: Date.now() });
      }),
    resume: (key) => locked(key, async (_sql, row) => resume(row)),
    markDeleted: async (keys, now) => (await db.transaction((sql) => markDeleted(sql, keys, now))).map(toRecord),
    retire: (key, now) => locked(key, (sql, row) => retire(sql, row, now)),
    endpoints: async (keys) => (await db.read((sql) => readEndpoints(sql, keys))).map(toRecord),
    summaries: (namespace) => db.read((sql) => readSummaries(sql, namespace)),
    versions: (which) =>
      db.read((sql) =>
        sql.all(
          `SELECT key, version + ${arrived("deliveries")} AS version, owner, epoch FROM endpoints p ${which === "all" ? "" : `WHERE ${PENDING} > 0`}`,
        ),
      ),
    revision: async () =>
      JSON.stringify(
        await db.read((sql) =>
          sql.all(
            "SELECT count(*) AS n, sum(version) + (SELECT coalesce(sum(deliveries), 0) FROM arrivals) AS total FROM endpoints",
          ),
        ),
      ),
    addFilterHealth: (news) =>
      lockedAll([...news.keys()], async (_sql, rowOf) => {
        for (const [key, health] of news) {
          const row = rowOf(key);
          row.memo.filter = sumFilterHealth(row.memo.filter, health);
          row.changed = true;
        }
      }),
    addSourceCounts: (news) => db.transaction((sql) => addSourceCounts(sql, news)),
    followSeries: (steps, now) => db.transaction((sql) => followSeries(sql, steps, now)),
    sourceCounts: () => db.read(readSourceCounts),

    deliveries: (query) => db.read((sql) => listDeliveries(sql, query)),
    delivery: (namespace, id) => db.read((sql) => readDelivery(sql, namespace, id)),
    events: (query) => db.read((sql) => listEvents(sql, query)),
    eventTypes: (namespace) => db.read((sql) => typesBetween(sql, namespace, "", "~")),
    missed: (key, query) => db.read((sql) => readMissed(sql, key, query)),
    backfill: async (key, eventSeqs, now, progress) => {
      await room.admit([], async () => {});
      return locked(key, async (sql, row) => {
        if (eventSeqs.length > 0 && row.counts.pending >= (maxBacklog ?? Number.POSITIVE_INFINITY)) return undefined;
        const made = await backfill(sql, row, eventSeqs, now);
        if (progress) noteProgress(row, progress, made);
        return made;
      });
    },
    erase: async (which, now) => {
      for (;;) {
        const doomed = await db.read((sql) => findDoomed(sql, which));
        const { seqs, endpoints, next } = doomed;
        const cancelled =
          seqs.length && (await lockedAll(endpoints, (sql, rowOf) => erase(sql, rowOf, which, doomed, now)));
        if (cancelled !== undefined) return { count: seqs.length, cancelled, endpoints, next };
      }
    },
    erasable: (which) => db.read((sql) => countDoomed(sql, which)),
    eventSources: (namespace, id, customer) => db.read((sql) => eventSources(sql, namespace, id, customer)),
    attempts: (seqs) => db.read((sql) => readAttempts(sql, seqs)),
    countDeliveries: (key, filter) => db.read((sql) => countDeliveries(sql, key, filter)),
    eraseAnswer: async (seq, id) => {
      const owners = await db.read((sql) =>
        sql.all<{ key: EndpointKey }>(
          "SELECT p.key FROM deliveries d CROSS JOIN endpoints p WHERE d.seq = ? AND p.id = d.endpoint_id",
          seq,
        ),
      );
      for (const { key } of owners) await locked(key, (sql) => eraseAnswer(sql, seq, id));
    },
    hurry: (key, now, seq) => locked(key, (sql, row) => hurry(sql, row, now, seq)),
    records: (which, now) => db.read((sql) => readRecords(sql, which, now)),
    putRecord: (record, replacing, now) => db.transaction((sql) => putRecord(sql, record, replacing, now)),
    expireRecords: (keys, at) => db.transaction((sql) => expireRecords(sql, keys, at)),
    event: (namespace, id, source, maxDataBytes, customer) =>
      db.read((sql) => readEvent(sql, namespace, id, source, maxDataBytes, customer)),
    repairOne: (action, key, seq, now, dryRun) =>
      dryRun
        ? db.read((sql) => repairable(sql, action, [seq]))
        : locked(key, (sql, row) => repair(sql, row, action, [seq], now)),
    repairMany: (action, key, range, now) => locked(key, (sql, row) => repairMany(sql, row, action, range, now)),
    replayFor: (key, token, since, now) => locked(key, (sql, row) => replayFor(sql, row, token, since, now)),

    fenceWatches: async () => void (await db.transaction((sql) => sql.run("UPDATE watches SET version = version + 1"))),
    watchKeys: async () =>
      (await db.read((sql) => sql.all<{ key: string }>("SELECT key FROM watches"))).map(({ key }) => key),
    openWatch: async (key, identity, newFrom) => {
      for (;;) {
        const record = await db.transaction((sql) => openWatch(sql, key, identity, newFrom));
        if (record) return record;
      }
    },
    watchedObjects: (key, after) => db.read((sql) => readWatchedObjects(sql, key, after)),
    advanceWatch: async (step, given, now) => {
      const submissions = await prepare(given, now);
      return room.admit(submissions, () => watchSteps.add({ step, submissions }), true);
    },
    dropWatch: (key) => db.transaction((sql) => dropWatch(sql, key)),

    usage: () => room.measure(),
    backlogs: () =>
      db.read((sql) =>
        sql.all(
          `SELECT key, ${PENDING} AS pending, disabled, (SELECT min(created_at) FROM deliveries WHERE endpoint_id = p.id AND state = 'pending') AS "oldestAt" FROM endpoints p WHERE ${PENDING} + disabled > 0`,
        ),
      ),
    expiring: (retentionMs, now) => db.read((sql) => expiring(sql, retentionMs, now)),
    expire: (stream, after, now) => expire(db, stream, after, now),
    sweep: (retentionMs, now) => sweep(db, retentionMs, now),
    pruneOldest: () => room.prune(),
    unweighed: () => db.read(countUnweighed),
    weigh: () => weigh(db),
    notices: (limit) => db.read((sql) => readNotices(sql, limit)),
    dropNotices: async (seqs) =>
      void (await db.transaction((sql) => sql.run("DELETE FROM notices WHERE seq IN (?)", seqs))),
    waitingMail: (now) => db.read((sql) => waitingMail(sql, now)),
    mailSent: (key, digest, now) =>
      locked(key, async (_sql, row) => {
        row.memo.mailbox = afterSending(row.memo.mailbox ?? {}, digest, now);
        row.changed = true;
      }),

    close: async () => {
      await Promise.all([writes.idle(), watchSteps.idle(), leaseChanges.idle()]);
      await db.close();
    },
  };
}
