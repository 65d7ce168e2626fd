import type { Sender } from "../../endpoints/sender.js";
import type { Reservation, ReservationRequest } from "../../store/store.js";

export const RATE_SCOPE = "rate";

// A request holds a reservation from before it is sent until `per` after it ends. The receiver sees it somewhere between
// its start and its end, so it never sees more than `requests` in any `per`, whatever the network delays.

/** These expire as if the attempt took all of its time, which is all that is known if the process dies. */
export function rateRequest(
  { rateLimit, timeoutMs }: Sender,
  count: number,
  now: number,
): ReservationRequest | undefined {
  return (
    rateLimit && { scope: RATE_SCOPE, limit: rateLimit.requests, count, expiresAt: now + timeoutMs + rateLimit.perMs }
  );
}

export function spent(reservation: Reservation, { rateLimit }: Sender, now: number): Reservation {
  return { ...reservation, expiresAt: now + (rateLimit?.perMs ?? 0) };
}

export function unused(reservation: Reservation): Reservation {
  return { ...reservation, expiresAt: 0 };
}
