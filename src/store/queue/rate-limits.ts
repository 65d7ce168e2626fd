import { randomUUID } from "node:crypto";
import { columns, type Sql } from "../database.js";
import type { EndpointRow } from "../rows/endpoints.js";
import type { CallAdmission, CallStart, Grant, Reservation, ReservationRequest } from "../store.js";
import { acceptOne } from "./accept.js";

// A rate limit, or a limit on calls, is kept as rows: one reservation for each request that still counts against it.
// They are counted and added under the endpoint's lock, so no restart and no second replica can go over the limit.

const RESERVATION = columns("permits", { id: "text", endpoint_id: "int", scope: "text", expires_at: "int" });

/** Works out what could be granted. Nothing is taken until `writeReservations`. */
async function offer(sql: Sql, { id }: EndpointRow, request: ReservationRequest, now: number): Promise<Grant> {
  const { scope, limit, count, expiresAt } = request;
  await sql.run("DELETE FROM permits WHERE endpoint_id = ? AND expires_at < ?", id, now);
  const [out] = await sql.all<{ taken: number; first: number | null }>(
    "SELECT count(*) AS taken, min(expires_at) AS first FROM permits WHERE endpoint_id = ? AND scope = ?",
    id,
    scope,
  );
  const granted = Math.max(0, Math.min(count, limit - (out?.taken ?? 0)));
  return {
    reservations: Array.from({ length: granted }, () => ({ id: randomUUID(), scope, expiresAt })),
    nextAt: granted < count ? (out?.first ?? expiresAt) + 1 : undefined,
  };
}

/** A reservation that has expired and gone meanwhile comes back. */
export async function writeReservations(
  sql: Sql,
  row: EndpointRow,
  reservations: readonly Reservation[],
): Promise<void> {
  if (reservations.length === 0) return;
  await sql.run(
    "DELETE FROM permits WHERE id IN (?)",
    reservations.map(({ id }) => id),
  );
  await sql.insert(
    RESERVATION,
    reservations.map(({ id, scope, expiresAt }) => ({ id, endpoint_id: row.id, scope, expires_at: expiresAt })),
  );
}

export async function reserve(sql: Sql, row: EndpointRow, request: ReservationRequest, now: number): Promise<Grant> {
  const grant = await offer(sql, row, request, now);
  await writeReservations(sql, row, grant.reservations);
  return grant;
}

export async function beginCall(sql: Sql, row: EndpointRow, start: CallStart): Promise<CallAdmission> {
  const { endpoint, event, now, overdueAt } = start;
  const reservations: Reservation[] = [];
  for (const request of start.reservations) {
    const grant = await offer(sql, row, request, now);
    if (grant.nextAt !== undefined) return { kind: "limited", scope: request.scope, nextAt: grant.nextAt };
    reservations.push(...grant.reservations);
  }
  const receipt = await acceptOne(sql, row, { event, targets: [{ endpoint }], now, overdueAt });
  const delivery = receipt?.queued[0]?.delivery;
  if (!delivery) return { kind: "duplicate" };
  await writeReservations(sql, row, reservations);
  return { kind: "admitted", delivery, reservations };
}
