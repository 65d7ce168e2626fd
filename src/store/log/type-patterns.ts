import { RESERVED_FAMILIES } from "../../core/model/event-types.js";
import type { Sql } from "../database.js";
import type { Clause } from "./streams.js";

/** With more types than this in a family, reading past the other types is cheaper than a seek for each. */
export const MAX_TYPES = 500;

/** The range of the types in a family such as `order.*`. "/" is the character after ".". */
export function familyRange(pattern: string): [from: string, to: string] | undefined {
  return pattern.endsWith(".*") ? [pattern.slice(0, -1), `${pattern.slice(0, -2)}/`] : undefined;
}

/**
 * A condition on `column` that begins with AND. The list is one parameter, so that statements do not multiply. The
 * column is wrapped, which keeps the database from choosing its index and then sorting all that it finds.
 */
export function coveredBy(column: string, patterns: readonly string[] | undefined): Clause {
  if (!patterns) return { text: "", params: [] };
  const begins = `substr(${column}, 1, length(CAST(? AS TEXT))) = ?`;
  const families = patterns.flatMap((pattern) => familyRange(pattern)?.[0] ?? []);
  const all = patterns.includes("*") ? RESERVED_FAMILIES : [];
  const choices = [
    `(${column} || '') IN (?)`,
    ...families.map(() => begins),
    ...(all.length > 0 ? [`NOT (${all.map(() => begins).join(" OR ")})`] : []),
  ];
  return {
    text: ` AND (${choices.join(" OR ")})`,
    params: [patterns, ...[...families, ...all].flatMap((prefix) => [prefix, prefix])],
  };
}

/** The types of a namespace's kept events within a range, by one seek for each. */
export async function typesBetween(sql: Sql, namespace: string, from: string, to: string): Promise<string[]> {
  const next = (bound: string): string =>
    `(SELECT min(e.type) FROM events e WHERE e.namespace = ? AND e.orphan < 2 AND e.type ${bound} AND e.type < ?)`;
  const rows = await sql.all<{ type: string }>(
    `WITH RECURSIVE t(type) AS (SELECT ${next(">= ?")} UNION ALL SELECT ${next("> t.type")} FROM t WHERE t.type IS NOT NULL)
     SELECT type FROM t WHERE type IS NOT NULL LIMIT ${MAX_TYPES + 1}`,
    ...[namespace, from, to, namespace, to],
  );
  return rows.map(({ type }) => type);
}
