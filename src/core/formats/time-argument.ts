import { badField } from "../runtime/problem.js";
import { durationMs } from "./duration.js";
import { quote } from "./text.js";
import { toUtcTime } from "./time.js";

/** A time in RFC 3339, or a duration that means "this long ago". */
export function readTimeArgument(text: string | undefined, field: string, now: number): number | undefined {
  if (!text) return undefined;
  // A "+" that was not escaped in a query has become a space.
  const time = toUtcTime(text.trim().replace(/ (\d\d:?\d\d)$/, "+$1"));
  const moment = time ? Date.parse(time) : now - durationMs(text.trim());
  if (Number.isNaN(moment))
    throw badField(
      field,
      `${quote(text)} is neither a time with an offset, such as 2026-01-31T09:30:00Z, nor a duration such as 2h`,
    );
  return Math.max(0, moment);
}
