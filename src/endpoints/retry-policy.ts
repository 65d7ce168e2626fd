import { durationMs } from "../core/formats/duration.js";
import { DEFAULT_RETRY_SCHEDULE } from "../resources/endpoint/flow-spec.js";
import type { EndpointSpec } from "../resources/endpoint/spec.js";

export interface RetryPolicy {
  /** The wait after the first failed attempt, after the second, and so on. */
  readonly waitsMs: readonly number[];
  readonly jitterPercent: number;
}

const DEFAULT_POLICY: RetryPolicy = { waitsMs: DEFAULT_RETRY_SCHEDULE.map(durationMs), jitterPercent: 10 };

export function retryPolicy(retry: EndpointSpec["retry"]): RetryPolicy {
  if (!retry) return DEFAULT_POLICY;
  const { schedule, backoff, jitterPercent } = retry;
  if (!backoff) return { waitsMs: schedule?.map(durationMs) ?? DEFAULT_POLICY.waitsMs, jitterPercent };
  const max = durationMs(backoff.max);
  const waitsMs: number[] = [];
  for (let wait = Math.min(max, durationMs(backoff.initial)); waitsMs.length < backoff.retries; ) {
    waitsMs.push(Math.round(wait));
    wait = Math.min(max, wait * backoff.factor);
  }
  return { waitsMs, jitterPercent };
}
