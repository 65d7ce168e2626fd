import { type Logger, pino } from "pino";
import type { Outcome } from "../../delivery/request/attempt.js";
import type { Job } from "../../store/store.js";
import { type EndpointKey, splitKey } from "../model/delivery.js";

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "silent"] as const;

export function createLog(level: string): Logger {
  return pino({
    level,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label) => ({ level: label }) },
  });
}

/** One wide line for an attempt. It has ids and the cause, and no URL, header or body. */
export function logOutcome(log: Logger, key: EndpointKey, job: Job, { attempt, verdict }: Outcome): void {
  const level = verdict.kind === "delivered" ? "debug" : "warn";
  if (!log.isLevelEnabled(level)) return;
  const { namespace, name } = splitKey(key);
  const [{ event }] = job.members;
  log[level](
    {
      namespace,
      endpoint: name,
      deliveryId: job.id,
      eventId: event.id,
      eventType: event.type,
      attempt: attempt.number,
      statusCode: attempt.statusCode,
      durationMs: attempt.durationMs,
      error: attempt.error,
      retryInMs: verdict.kind === "retry" ? verdict.at - attempt.startedAt - attempt.durationMs : undefined,
    },
    verdict.kind === "retry" ? "attempt failed" : `delivery ${verdict.kind}`,
  );
}
