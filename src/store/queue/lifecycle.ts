import { noActivity, withCleanSlate } from "../../core/model/activity.js";
import type { Declaring, HandledName } from "../../core/model/declaration.js";
import type { EndpointKey } from "../../core/model/delivery.js";
import type { Sql } from "../database.js";
import { type EndpointRow, withEndpoints } from "../rows/endpoints.js";
import { BULK_STEP } from "./due.js";
import { endDeliveries } from "./ending.js";

/** Enough that reverting a few commits does not bring an old request back to life. */
const TOKENS_KEPT = 16;

/** Lifts what is held against the receiver. If that had stopped the sending, the whole backlog is due at once. */
export function resume(row: EndpointRow): void {
  row.changed = true;
  const { disabled, lastAttemptFailed } = row.activity;
  if (disabled !== undefined) row.memo.rewind = true;
  row.activity = { ...withCleanSlate(row.activity), lastAttemptFailed: disabled === undefined && lastAttemptFailed };
}

export function declare(
  sql: Sql,
  declarations: ReadonlyMap<EndpointKey, Declaring>,
  now: number,
): Promise<EndpointRow[]> {
  return withEndpoints(sql, declarations.keys(), async (rowOf) =>
    [...declarations].map(([key, { leftovers = {}, ...declaration }]) => {
      const row = rowOf(key);
      row.changed = row.deletedAt !== undefined || JSON.stringify(row.declaration) !== JSON.stringify(declaration);
      if (!row.declaration)
        row.memo.handled = Object.fromEntries(
          Object.entries(leftovers).map(([name, token]) => [name, token ? [token] : []]),
        );
      else if (row.declaration.specHash !== declaration.specHash) resume(row);
      if (JSON.stringify(row.declaration?.subscription) !== JSON.stringify(declaration.subscription))
        row.memo.subscribedAt = now;
      row.memo.retentionMs = declaration.retentionMs;
      row.declaration = declaration;
      row.deletedAt = undefined;
      return row;
    }),
  );
}

/** False if it had been handled before. */
export function markHandled(row: EndpointRow, request: HandledName, token: string): boolean {
  const tokens = row.memo.handled?.[request] ?? [];
  if (tokens.includes(token)) return false;
  row.memo.handled = {
    ...row.memo.handled,
    [request]: [token, ...tokens].slice(0, request === "testOnChange" ? 1 : TOKENS_KEPT),
  };
  if (request === "resume") resume(row);
  row.changed = true;
  return true;
}

export function markDeleted(sql: Sql, keys: readonly EndpointKey[], now: number): Promise<EndpointRow[]> {
  return withEndpoints(sql, keys, async (rowOf) =>
    keys.map(rowOf).map((row) => {
      row.changed = row.deletedAt === undefined;
      row.deletedAt ??= now;
      return row;
    }),
  );
}

export async function retire(sql: Sql, row: EndpointRow, now: number): Promise<boolean> {
  if (row.deletedAt === undefined) return true;
  const pending = await sql.all<{ seq: number }>(
    `SELECT seq FROM deliveries WHERE endpoint_id = ? AND state = 'pending' LIMIT ${BULK_STEP}`,
    row.id,
  );
  await endDeliveries(
    sql,
    row,
    pending.map(({ seq }) => seq),
    { state: "cancelled", reason: "the endpoint was deleted" },
    now,
  );
  // A later endpoint of this name inherits the log and its counts, but not this receiver's ill health.
  row.activity = { ...noActivity(), failedAttempts: row.activity.failedAttempts };
  row.declaration = undefined;
  row.memo.filter = undefined;
  // A replica that is a moment behind may yet add a delivery. That one then gets a grace of its own.
  if (pending.length < BULK_STEP) row.deletedAt = undefined;
  row.changed = true;
  return pending.length < BULK_STEP;
}
