import { expect, test } from "vitest";
import { retryPolicy, verdictOf } from "../../../src/delivery/schedule/retry-backoff.js";

const failed = (earlierAttempts: number) => ({ error: "HTTP 500", earlierAttempts });

test("follows the schedule, lengthens waits by the jitter, and then gives up", () => {
  const policy = retryPolicy({ schedule: ["1s", "1m"], jitterPercent: 10 });
  expect(verdictOf(failed(0), policy, 5000, 0)).toMatchObject({ kind: "retry", at: 6000 });
  expect(verdictOf(failed(1), policy, 5000, 0.5)).toMatchObject({ kind: "retry", at: 68_000 });
  expect(verdictOf(failed(2), policy, 5000, 0)).toEqual({ kind: "failed", reason: "HTTP 500" });
});

test("grows a backoff by its factor up to its cap", () => {
  const backoff = { initial: "30s", factor: 2, max: "3m", retries: 5 };
  expect(retryPolicy({ backoff, jitterPercent: 0 }).waitsMs).toEqual([30_000, 60_000, 120_000, 180_000, 180_000]);
});

test("retries nine times by default, and never with an empty schedule", () => {
  expect(retryPolicy(undefined).waitsMs).toHaveLength(9);
  expect(verdictOf(failed(0), retryPolicy({ schedule: [], jitterPercent: 0 }), 0, 0).kind).toBe("failed");
});
