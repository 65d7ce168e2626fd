import type { DeliveryState } from "../../core/model/delivery.js";
import type { Sql, Value } from "../database.js";
import type { DeliveryFilter, Position } from "./history.js";

// The log is indexed by endpoint and state, so each such pair is a stream in order of time. Whatever spans several
// is a merge of streams, and costs the same however long the log is.

export interface Range extends Omit<DeliveryFilter, "state"> {
  readonly subject?: string;
  readonly order: "ASC" | "DESC";
  readonly after?: Position;
  readonly limit: number;
}

export interface Clause {
  readonly text: string;
  readonly params: readonly Value[];
}

/** Conditions on a row of `deliveries` named `table`, each beginning with AND. */
export function inRange(table: string, { type, subject, since, until, after, order }: Range): Clause {
  // With two bounds on one side, a database seeks to either and scans to the other.
  const given: [string, ...(Value | undefined)[]][] = [
    [`${table}.type = ?`, type],
    [`${table}.subject = ?`, subject],
    [`${table}.created_at >= ?`, order === "ASC" && after && after.createdAt >= (since ?? 0) ? undefined : since],
    [`${table}.created_at < ?`, order === "DESC" && after && after.createdAt < (until ?? 0) ? undefined : until],
    [`(${table}.created_at, ${table}.seq) ${order === "ASC" ? ">" : "<"} (?, ?)`, after?.createdAt, after?.seq],
  ];
  const used = given.filter(([, value]) => value !== undefined);
  return {
    text: used.map(([text]) => ` AND ${text}`).join(""),
    params: used.flatMap(([, ...values]) => values as Value[]),
  };
}

export function sortedBy(table: string, order: Range["order"]): string {
  return `ORDER BY ${table}.created_at ${order}, ${table}.seq ${order}`;
}

export function comparing(order: Range["order"]): (a: Position, b: Position) => number {
  return (a, b) => (order === "ASC" ? 1 : -1) * (a.createdAt - b.createdAt || a.seq - b.seq);
}

export function readStream(sql: Sql, endpointId: number, state: DeliveryState, range: Range): Promise<Position[]> {
  const { text, params } = inRange("d", range);
  return sql.all<Position>(
    `SELECT d.created_at AS "createdAt", d.seq FROM deliveries d WHERE d.endpoint_id = ? AND d.state = ?${text} ${sortedBy("d", range.order)} LIMIT ?`,
    endpointId,
    state,
    ...params,
    range.limit,
  );
}

/** The first of all streams together. `endpoints` is a condition on `endpoints p`. */
export async function mergeStreams(
  sql: Sql,
  endpoints: Clause,
  states: readonly DeliveryState[],
  range: Range,
): Promise<Position[]> {
  const { order, limit } = range;
  const { text, params } = inRange("d", range);
  const heads = await sql.all<Position & { endpoint_id: number; state: DeliveryState }>(
    `SELECT h.endpoint_id, h.state, h.created_at AS "createdAt", h.seq
     FROM endpoints p CROSS JOIN (${states.map((state) => `SELECT '${state}' AS state`).join(" UNION ALL ")}) s CROSS JOIN deliveries h
     WHERE ${endpoints.text} AND h.seq = (SELECT d.seq FROM deliveries d WHERE d.endpoint_id = p.id AND d.state = s.state${text} ${sortedBy("d", order)} LIMIT 1)
     ${sortedBy("h", order)} LIMIT ?`,
    ...endpoints.params,
    ...params,
    limit,
  );
  const compare = comparing(order);
  let found: Position[] = [];
  for (const head of heads) {
    // A stream can add only as many as do not already come before its head.
    const room = limit - found.filter((position) => compare(position, head) < 0).length;
    if (room <= 0) break;
    found = [...found, ...(await readStream(sql, head.endpoint_id, head.state, { ...range, limit: room }))]
      .sort(compare)
      .slice(0, limit);
  }
  return found;
}
