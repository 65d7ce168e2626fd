/** Attempts in each of the last sixty minutes, oldest first. */
export interface Traffic {
  /** The last of those minutes, counted from the epoch. */
  readonly minute: number;
  readonly succeeded: readonly number[];
  readonly failed: readonly number[];
}

export const TRAFFIC_STEP_MS = 60_000;
const MINUTES = 60;

/** The same counts, in a window that ends at `now`. */
export function trafficAt(traffic: Traffic | undefined, now: number): Traffic {
  const minute = Math.floor(now / TRAFFIC_STEP_MS);
  if (traffic && minute <= traffic.minute) return traffic;
  const shifted = (counts: readonly number[] = []): number[] =>
    Array.from({ length: MINUTES }, (_, i) => counts[i + minute - (traffic?.minute ?? 0)] ?? 0);
  return { minute, succeeded: shifted(traffic?.succeeded), failed: shifted(traffic?.failed) };
}

export function withAttempt(before: Traffic | undefined, result: "succeeded" | "failed", now: number): Traffic {
  const { minute, succeeded, failed } = trafficAt(before, now);
  const raised = (result === "failed" ? failed : succeeded).slice();
  raised[MINUTES - 1] = (raised[MINUTES - 1] ?? 0) + 1;
  return result === "failed" ? { minute, succeeded, failed: raised } : { minute, succeeded: raised, failed };
}
