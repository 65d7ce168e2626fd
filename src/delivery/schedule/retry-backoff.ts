import type { Verdict } from "../../core/model/delivery.js";
import type { RetryPolicy } from "../../endpoints/retry-policy.js";

/** A receiver can ask for a pause, but not for a silence that nobody would notice. */
export const MAX_RETRY_AFTER_MS = 3_600_000;

export function statusError(status: number): string {
  const isRedirect = status >= 300 && status < 400;
  return `HTTP ${status}${isRedirect ? " (redirects are not followed; use the final URL)" : ""}`;
}

/** The time that a Retry-After header asks for, in seconds or as a date. */
export function retryAfter(header: unknown, now: number): number | undefined {
  if (typeof header !== "string") return undefined;
  const at = /^\d+(\.\d+)?$/.test(header)
    ? now + Math.ceil(1000 * Number(header))
    : /GMT$/.test(header)
      ? Date.parse(header)
      : Number.NaN;
  return at > now ? Math.min(at, now + MAX_RETRY_AFTER_MS) : undefined;
}

export interface AttemptResult {
  readonly error: string | undefined;
  readonly status?: number;
  /** `retry.when` said no. */
  readonly final?: boolean;
  readonly retryAt?: number;
  /** Attempts before this one that the schedule counts. */
  readonly earlierAttempts: number;
}

/** What becomes of a delivery after one attempt. `random` is in [0, 1). */
export function verdictOf(
  { error, status, final, retryAt = 0, earlierAttempts }: AttemptResult,
  policy: RetryPolicy,
  now: number,
  random: number,
): Verdict {
  if (error === undefined) return { kind: "delivered" };
  // 410 disables the endpoint, and this delivery waits for its return like all the others.
  if (status === 410) return { kind: "retry", at: now, excused: true };
  const wait = policy.waitsMs[earlierAttempts];
  if (wait === undefined || final) return { kind: "failed", reason: error };
  return { kind: "retry", at: Math.max(retryAt, now + Math.round(wait * (1 + (random * policy.jitterPercent) / 100))) };
}
