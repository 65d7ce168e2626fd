import type { DeliveryState } from "../../core/model/delivery.js";
import type { Sql, Value } from "../database.js";
import type { DeliveryFilter, Position } from "./history.js";
import { coveredBy, familyRange, MAX_TYPES } from "./type-patterns.js";

// The log is indexed by endpoint and state, and by type within those, so each such group is a stream in order of time.
// Whatever spans several is a merge of streams, and costs the same however long the log is.

export interface Range extends Omit<DeliveryFilter, "state"> {
  readonly subject?: string;
  readonly order: "ASC" | "DESC";
  readonly after?: Position;
  readonly limit: number;
}

export interface Clause {
  readonly text: string;
  readonly params: readonly (Value | readonly Value[])[];
}

/** Conditions on a row named `table`, each beginning with AND. `time` is the column that it is ordered by. */
export function inRange(table: string, range: Range, time = "created_at"): Clause {
  const { types, subject, customer, since, until, after, order } = range;
  // With two bounds on one side, a database seeks to either and scans to the other.
  const given: [string, ...(Value | undefined)[]][] = [
    [`${table}.subject = ?`, subject],
    [`${table}.customer <> '' AND ${table}.customer = ?`, customer],
    [`${table}.${time} >= ?`, order === "ASC" && after && after.createdAt >= (since ?? 0) ? undefined : since],
    [`${table}.${time} < ?`, order === "DESC" && after && after.createdAt < (until ?? 0) ? undefined : until],
    [`(${table}.${time}, ${table}.seq) ${order === "ASC" ? ">" : "<"} (?, ?)`, after?.createdAt, after?.seq],
  ];
  const used = given.filter(([, value]) => value !== undefined);
  const typed = coveredBy(`${table}.type`, types);
  return {
    text: used.map(([text]) => ` AND ${text}`).join("") + typed.text,
    params: [...used.flatMap(([, ...values]) => values as Value[]), ...typed.params],
  };
}

export function sortedBy(table: string, order: Range["order"], time = "created_at"): string {
  return `ORDER BY ${table}.${time} ${order}, ${table}.seq ${order}`;
}

export function comparing(order: Range["order"]): (a: Position, b: Position) => number {
  return (a, b) => (order === "ASC" ? 1 : -1) * (a.createdAt - b.createdAt || a.seq - b.seq);
}

export function readStream(
  sql: Sql,
  endpointId: number,
  state: DeliveryState,
  range: Range,
  type?: string,
): Promise<Position[]> {
  const { text, params } = inRange("d", range);
  return sql.all<Position>(
    `SELECT d.created_at AS "createdAt", d.seq FROM deliveries d
     WHERE d.endpoint_id = ? AND d.state = ?${type ? " AND d.type = ?" : ""}${text} ${sortedBy("d", range.order)} LIMIT ?`,
    endpointId,
    state,
    ...(type ? [type] : []),
    ...params,
    range.limit,
  );
}

/** The first of several streams together, given the first of each. `read` gives more of one. */
export async function merge<Head extends Position>(
  heads: readonly Head[],
  { order, limit }: Pick<Range, "order" | "limit">,
  read: (head: Head, limit: number) => Promise<Position[]>,
): Promise<Position[]> {
  const compare = comparing(order);
  let found: Position[] = [];
  for (const head of heads.toSorted(compare)) {
    // A stream can add only as many as do not already come before its head.
    const room = limit - found.filter((position) => compare(position, head) < 0).length;
    if (room <= 0) break;
    found = [...found, ...(await read(head, room))].sort(compare).slice(0, limit);
  }
  return found;
}

interface Head extends Position {
  readonly endpoint_id: number;
  readonly state: DeliveryState;
  readonly type: string;
}

const HEAD = `h.endpoint_id, h.state, h.type, h.created_at AS "createdAt", h.seq`;
const eachOf = (states: readonly DeliveryState[]): string =>
  `(${states.map((state) => `SELECT '${state}' AS state`).join(" UNION ALL ")})`;

/** The first delivery of each type that `pattern` covers, in each endpoint and state. Undefined if there are too many. */
async function typeHeads(
  sql: Sql,
  endpoints: Clause,
  states: readonly DeliveryState[],
  pattern: string,
  range: Range,
): Promise<Head[] | undefined> {
  const [from, to] = familyRange(pattern) ?? [pattern, `${pattern}!`];
  const { text, params } = inRange("d", range);
  const most = 10 * MAX_TYPES;
  const next = (id: string, state: string, bound: string): string =>
    `(SELECT min(n.type) FROM deliveries n WHERE n.endpoint_id = ${id} AND n.state = ${state} AND n.type ${bound} AND n.type < ?)`;
  const rows = await sql.all<Head | { seq: null }>(
    `WITH RECURSIVE t(id, state, type) AS (
       SELECT p.id, s.state, ${next("p.id", "s.state", ">= ?")} FROM endpoints p CROSS JOIN ${eachOf(states)} s WHERE ${endpoints.text}
       UNION ALL SELECT t.id, t.state, ${next("t.id", "t.state", "> t.type")} FROM t WHERE t.type IS NOT NULL)
     SELECT ${HEAD} FROM t LEFT JOIN deliveries h ON h.seq =
       (SELECT d.seq FROM deliveries d WHERE d.endpoint_id = t.id AND d.state = t.state AND d.type = t.type${text} ${sortedBy("d", range.order)} LIMIT 1)
     WHERE t.type IS NOT NULL LIMIT ${most}`,
    ...[from, to, ...endpoints.params, to, ...params],
  );
  return rows.length < most ? rows.filter((row) => row.seq !== null) : undefined;
}

/** The first of all streams together. `endpoints` is a condition on `endpoints p`. */
export async function mergeStreams(
  sql: Sql,
  endpoints: Clause,
  states: readonly DeliveryState[],
  range: Range,
): Promise<Position[]> {
  const { types, subject, order, limit } = range;
  if (types && !types.includes("*") && subject === undefined) {
    const anyType = { ...range, types: undefined };
    const lists: (Head[] | undefined)[] = [];
    for (const pattern of types) lists.push(await typeHeads(sql, endpoints, states, pattern, anyType));
    // Patterns can overlap.
    const heads = new Map(lists.flatMap((list) => list ?? []).map((head) => [head.seq, head]));
    if (!lists.includes(undefined))
      return merge([...heads.values()], range, (head, room) =>
        readStream(sql, head.endpoint_id, head.state, { ...anyType, limit: room }, head.type),
      );
  }
  const { text, params } = inRange("d", range);
  const heads = await sql.all<Head>(
    `SELECT ${HEAD} FROM endpoints p CROSS JOIN ${eachOf(states)} s CROSS JOIN deliveries h
     WHERE ${endpoints.text} AND h.seq = (SELECT d.seq FROM deliveries d WHERE d.endpoint_id = p.id AND d.state = s.state${text} ${sortedBy("d", order)} LIMIT 1)
     ${sortedBy("h", order)} LIMIT ?`,
    ...endpoints.params,
    ...params,
    limit,
  );
  return merge(heads, range, (head, room) => readStream(sql, head.endpoint_id, head.state, { ...range, limit: room }));
}
