// A claim reads one endpoint's due work, and marks nothing as taken. So there is no lock to expire after a crash: whatever
// had no result stored is simply due again. It reads only that endpoint's part of the index, so that a dead receiver's
// backlog slows no other.

import { isPlain } from "../../core/model/flow.js";
import type { Database, Sql } from "../database.js";
import { type EndpointRow, readEndpoints, toSendState, withEndpoint } from "../rows/endpoints.js";
import { readQueued, type SharedEvents } from "../rows/queued.js";
import type { Claim, ClaimRequest, Job } from "../store.js";
import { batchMembers, gather } from "./batching.js";
import { type DueRow, nextDueAt, readDue, rewind } from "./due.js";
import { keepFirstInLine } from "./ordering.js";

/** Rows looked at in one claim when deliveries are lined up or gathered. */
const PAGE = 256;

type Found = Omit<Claim, "sendState">;

const NOTHING: Found = { jobs: [], unscreened: [], more: false, nextDueAt: undefined };

/** A plain flow only reads. The others rearrange the queue as they go, under the endpoint's lock. */
export async function claim(db: Database, request: ClaimRequest, shared: SharedEvents): Promise<Claim> {
  const { endpoint, flow, limit } = request;
  const isOurs = ({ epoch }: EndpointRow): boolean => (request.epoch ?? epoch) === epoch;
  const simple = await db.read(async (sql): Promise<Claim | undefined> => {
    const [row] = await readEndpoints(sql, [endpoint]);
    if (!row || limit === 0 || !isOurs(row)) return { ...NOTHING, sendState: row && toSendState(row) };
    if (!isPlain(flow) || row.memo.flow !== undefined || row.memo.rewind) return undefined;
    return { ...(await find(sql, row, request, shared)), sendState: toSendState(row) };
  });
  if (simple) return simple;
  const [found, row] = await db.transaction((sql) =>
    withEndpoint(
      sql,
      endpoint,
      async (row) =>
        [
          isOurs(row) && (await adoptFlow(sql, row, request))
            ? await find(sql, row, request, shared)
            : { ...NOTHING, more: true },
          row,
        ] as const,
    ),
  );
  return { ...found, sendState: toSendState(row) };
}

/** Resolves to false while what an earlier flow arranged is still being undone. */
async function adoptFlow(sql: Sql, row: EndpointRow, { flow, now }: ClaimRequest): Promise<boolean> {
  const { memo } = row;
  const wanted = isPlain(flow) ? undefined : JSON.stringify(flow);
  if (memo.flow === wanted && !memo.rewind) return true;
  const needed = memo.rewind || memo.flow !== undefined;
  row.memo = { ...memo, flow: wanted, rewind: (needed && !(await rewind(sql, row, now))) || undefined };
  row.changed = true;
  return !row.memo.rewind;
}

async function find(sql: Sql, row: EndpointRow, request: ClaimRequest, shared: SharedEvents): Promise<Found> {
  const { flow, limit, now } = request;
  const page = isPlain(flow) ? limit : PAGE;
  const due = await readDue(sql, row, request, page);
  const unscreened = due.filter((delivery) => delivery.unscreened).map(({ seq }) => seq);
  if (unscreened.length > 0)
    return { ...NOTHING, more: true, unscreened: await readQueued(sql, unscreened, "small data") };

  const isLoose = ({ batch_id, is_call }: DueRow): boolean => flow.batch !== undefined && batch_id === null && !is_call;
  if (flow.batch) await gather(sql, row, flow.batch, due.filter(isLoose), now);
  const free = await keepFirstInLine(
    sql,
    row,
    flow.ordering,
    due.filter((delivery) => !isLoose(delivery)),
  );
  return {
    jobs: await toJobs(sql, free.slice(0, limit), shared),
    unscreened: [],
    more: due.length === page || free.length > limit || due.some(isLoose),
    nextDueAt: await nextDueAt(sql, row, now),
  };
}

async function toJobs(sql: Sql, due: readonly DueRow[], shared: SharedEvents): Promise<Job[]> {
  const singles = await readQueued(
    sql,
    due.filter(({ batch_id }) => batch_id === null).map(({ seq }) => seq),
    "small data",
    shared,
  );
  const jobs = singles.map((delivery): Job => ({ id: delivery.id, members: [delivery] }));
  for (const { batch_id: id } of due) {
    if (id === null) continue;
    const [first, ...rest] = await readQueued(
      sql,
      (await batchMembers(sql, [id])).map(({ seq }) => seq),
      "no data",
    );
    if (first) jobs.push({ id, isBatch: true, members: [first, ...rest] });
  }
  return jobs;
}
