import { toUtcTime } from "../formats/time.js";

export const TIMESTAMP_FORMATS = ["unix", "unixMillis", "iso8601"] as const;
export type TimestampFormat = (typeof TIMESTAMP_FORMATS)[number];

export function formatTimestamp(format: TimestampFormat, now: number): string {
  return format === "iso8601" ? new Date(now).toISOString() : String(format === "unix" ? Math.floor(now / 1000) : now);
}

/** Epoch milliseconds, or NaN. */
export function parseTimestamp(format: TimestampFormat, text: string): number {
  if (format === "iso8601") return Date.parse(toUtcTime(text) ?? "");
  return /^\d+(\.\d+)?$/.test(text) ? Number(text) * (format === "unix" ? 1000 : 1) : Number.NaN;
}
