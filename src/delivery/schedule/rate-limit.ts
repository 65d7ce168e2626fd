import type { Sender } from "../../endpoints/sender.js";
import type { Permit, PermitRequest } from "../../store/store.js";

export const RATE_SCOPE = "rate";

// A request holds a permit from before it is sent until `per` after it ends. The receiver sees it somewhere between
// its start and its end, so it never sees more than `requests` in any `per`, whatever the network delays.

/** These expire as if the attempt took all of its time, which is all that is known if the process dies. */
export function rateRequest({ rateLimit, timeoutMs }: Sender, count: number, now: number): PermitRequest | undefined {
  return (
    rateLimit && { scope: RATE_SCOPE, limit: rateLimit.requests, count, expiresAt: now + timeoutMs + rateLimit.perMs }
  );
}

export function spent(permit: Permit, { rateLimit }: Sender, now: number): Permit {
  return { ...permit, expiresAt: now + (rateLimit?.perMs ?? 0) };
}

export function unused(permit: Permit): Permit {
  return { ...permit, expiresAt: 0 };
}
