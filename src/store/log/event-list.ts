import { covers } from "../../core/model/event-types.js";
import type { Sql } from "../database.js";
import { EVENT_HEAD, ID_ONLY, isVisible, type StoredEventHead, toEventHead } from "../rows/events.js";
import type { EventPage, EventQuery, ListedEvent, Position } from "./history.js";
import { type Clause, inRange, merge, type Range, sortedBy } from "./streams.js";
import { familyRange, MAX_TYPES, typesBetween } from "./type-patterns.js";

// Each condition has an index of its own. A query walks the narrowest, and tests the other conditions on what it finds.
// It looks at a bounded number of events, so that a rare combination in a long log cannot hold up the store.

const LOOKED_AT = 1000;

export interface StoredEvent extends StoredEventHead {
  seq: number;
  accepted_at: number;
  deliveries: number;
}

export const STORED_EVENT = `e.seq, e.accepted_at, e.deliveries, ${EVENT_HEAD}`;

export function toListed(row: StoredEvent): ListedEvent {
  return {
    ...toEventHead(row),
    seq: row.seq,
    acceptedAt: row.accepted_at,
    size: row.size,
    deliveryCount: row.deliveries,
  };
}

/** A namespace's kept events in order of time. `which` is a condition that one of the indexes serves. */
export function readEventStream(sql: Sql, namespace: string, which: Clause, range: Range): Promise<Position[]> {
  const { text, params } = inRange("e", range, "accepted_at");
  return sql.all<Position>(
    `SELECT e.accepted_at AS "createdAt", e.seq FROM events e WHERE e.namespace = ? AND e.orphan < ${ID_ONLY}${which.text}${text}
     ${sortedBy("e", range.order, "accepted_at")} LIMIT ?`,
    ...[namespace, ...which.params, ...params, range.limit],
  );
}

const ofType = (type: string): Clause => ({ text: " AND e.type = ?", params: [type] });

/** The streams whose merge holds every event of the query. */
async function streamsOf(
  sql: Sql,
  { namespace, subject, customer, unmatched, source, types }: EventQuery,
): Promise<Clause[]> {
  if (subject !== undefined) return [{ text: " AND e.subject = ?", params: [subject] }];
  if (customer !== undefined) return [{ text: "", params: [] }];
  if (unmatched) return [{ text: " AND e.deliveries = 0", params: [] }];
  if (types && !types.includes("*")) {
    const found = new Set<string>();
    for (const pattern of types) {
      const family = familyRange(pattern);
      for (const type of family ? await typesBetween(sql, namespace, ...family) : [pattern]) found.add(type);
    }
    // One source is a single stream, which is far cheaper to walk than a merge.
    if (found.size <= (source ? 1 : MAX_TYPES)) return [...found].map(ofType);
  }
  return [source ? { text: " AND e.source <> '' AND e.source = ?", params: [source] } : { text: "", params: [] }];
}

function wanted({ types, source, unmatched }: EventQuery, event: ListedEvent): boolean {
  return (
    isVisible(event) &&
    (!types || covers(types, event.type)) &&
    (source === undefined || source === event.source) &&
    (unmatched === undefined || unmatched === (event.deliveryCount === 0))
  );
}

export async function listEvents(sql: Sql, query: EventQuery): Promise<EventPage> {
  const { namespace, customer, since, until, limit, order = "DESC" } = query;
  const streams = await streamsOf(sql, query);
  const items: ListedEvent[] = [];
  let { after } = query;
  for (let [seen, step] = [0, limit + 1]; seen < LOOKED_AT; [seen, step] = [seen + step, LOOKED_AT]) {
    const range: Range = { customer, since, until, after, order, limit: step };
    const read = (which: Clause, most: number) => readEventStream(sql, namespace, which, { ...range, limit: most });
    const heads = await Promise.all(
      streams.map(async (which) => (await read(which, 1)).map((head) => ({ ...head, which }))),
    );
    const found = await merge(heads.flat(), range, ({ which }, room) => read(which, room));
    const rows = await sql.all<StoredEvent>(
      `SELECT ${STORED_EVENT} FROM events e WHERE e.seq IN (?) ${sortedBy("e", order, "accepted_at")}`,
      found.map(({ seq }) => seq),
    );
    items.push(...rows.map(toListed).filter((event) => wanted(query, event)));
    const last = items.length > limit ? items[limit - 1] : undefined;
    if (last) return { items: items.slice(0, limit), next: { createdAt: last.acceptedAt, seq: last.seq } };
    if (found.length < step) return { items };
    after = found.at(-1);
  }
  return { items, next: after };
}
