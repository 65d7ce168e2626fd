import { randomUUID } from "node:crypto";
import { columns, type Sql } from "../database.js";
import type { EndpointRow } from "../rows/endpoints.js";
import type { CallAdmission, CallStart, Grant, Permit, PermitRequest } from "../store.js";
import { acceptOne } from "./accept.js";

const PERMIT = columns("permits", { id: "text", endpoint_id: "int", scope: "text", expires_at: "int" });

/** Works out what could be granted. Nothing is taken until `writePermits`. */
async function offer(sql: Sql, { id }: EndpointRow, request: PermitRequest, now: number): Promise<Grant> {
  const { scope, limit, count, expiresAt } = request;
  await sql.run("DELETE FROM permits WHERE endpoint_id = ? AND expires_at < ?", id, now);
  const [out] = await sql.all<{ taken: number; first: number | null }>(
    "SELECT count(*) AS taken, min(expires_at) AS first FROM permits WHERE endpoint_id = ? AND scope = ?",
    id,
    scope,
  );
  const granted = Math.max(0, Math.min(count, limit - (out?.taken ?? 0)));
  return {
    permits: Array.from({ length: granted }, () => ({ id: randomUUID(), scope, expiresAt })),
    nextAt: granted < count ? (out?.first ?? expiresAt) + 1 : undefined,
  };
}

/** A permit that has expired and gone meanwhile comes back. */
export async function writePermits(sql: Sql, row: EndpointRow, permits: readonly Permit[]): Promise<void> {
  if (permits.length === 0) return;
  await sql.run(
    "DELETE FROM permits WHERE id IN (?)",
    permits.map(({ id }) => id),
  );
  await sql.insert(
    PERMIT,
    permits.map(({ id, scope, expiresAt }) => ({ id, endpoint_id: row.id, scope, expires_at: expiresAt })),
  );
}

export async function takePermits(sql: Sql, row: EndpointRow, request: PermitRequest, now: number): Promise<Grant> {
  const grant = await offer(sql, row, request, now);
  await writePermits(sql, row, grant.permits);
  return grant;
}

export async function beginCall(sql: Sql, row: EndpointRow, start: CallStart): Promise<CallAdmission> {
  const { endpoint, event, now, overdueAt } = start;
  const permits: Permit[] = [];
  for (const request of start.permits) {
    const grant = await offer(sql, row, request, now);
    if (grant.nextAt !== undefined) return { kind: "limited", scope: request.scope, nextAt: grant.nextAt };
    permits.push(...grant.permits);
  }
  const receipt = await acceptOne(sql, row, { event, targets: [{ endpoint }], now, overdueAt });
  const delivery = receipt?.queued[0]?.delivery;
  if (!delivery) return { kind: "duplicate" };
  await writePermits(sql, row, permits);
  return { kind: "admitted", delivery, permits };
}
