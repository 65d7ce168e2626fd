import { badField } from "../runtime/problem.js";
import { durationMs } from "./duration.js";
import { quote } from "./text.js";
import { isoTime, toUtcTime } from "./time.js";

/** A time in RFC 3339, a date for the start of that day in UTC, or a duration that means "this long ago". */
export function readTimeArgument(given: string | undefined, field: string, now: number): number | undefined {
  if (!given) return undefined;
  const text = given.trim();
  // A "+" that was not escaped in a query has become a space.
  const time = toUtcTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00:00Z` : text.replace(/ (\d\d:?\d\d)$/, "+$1"));
  const moment = time ? Date.parse(time) : now - durationMs(text);
  if (Number.isNaN(moment))
    throw badField(
      field,
      `${quote(given)} is not a date such as 2026-01-31, a time with an offset such as 2026-01-31T09:30:00Z, or a duration such as 2h`,
    );
  return Math.max(0, moment);
}

export interface Period {
  readonly since?: number;
  readonly until?: number;
}

/** Refuses a period that holds no moment, since asking for one is always a mistake. */
export function readPeriod(given: { readonly since?: string; readonly until?: string }, now: number): Period {
  const [since, until] = [readTimeArgument(given.since, "since", now), readTimeArgument(given.until, "until", now)];
  if (since !== undefined && until !== undefined && since >= until)
    throw badField(
      "until",
      `${isoTime(until)} is not after since, ${isoTime(since)}. A date means the start of that day`,
    );
  return { since, until };
}
