import { Cron } from "croner";

export interface BatchPolicy {
  readonly maxEvents: number;
  readonly maxBytes: number;
  readonly bySubject: boolean;
  /** From the first event, or with a schedule from the closing, until the batch goes out. */
  readonly waitMs: number;
  readonly schedule?: { readonly cron: string; readonly timeZone: string };
}

/** How an endpoint's deliveries are lined up and grouped. */
export interface Flow {
  readonly ordering: "none" | "strict" | "subject";
  readonly batch?: BatchPolicy;
}

export function isPlain({ ordering, batch }: Flow): boolean {
  return ordering === "none" && !batch;
}

/** The first time on the schedule that lies after `after`. Throws if the schedule or its zone is not valid. */
export function nextOnSchedule({ cron, timeZone }: NonNullable<BatchPolicy["schedule"]>, after: number): number {
  // Croner would take a date for a schedule that fires once.
  const next = cron.includes(":") ? null : new Cron(cron, { timezone: timeZone }).nextRun(new Date(after));
  if (!next) throw new Error("it names no time in the future");
  return next.getTime();
}

/** For a batch whose first event came at `firstAt`: when it takes no more events, and when it goes out. */
export function batchWindow(
  { schedule, waitMs }: BatchPolicy,
  firstAt: number,
): { readonly closesAt: number; readonly sendAt: number } {
  if (!schedule) return { closesAt: Number.MAX_SAFE_INTEGER, sendAt: firstAt + waitMs };
  const closesAt = nextOnSchedule(schedule, firstAt);
  return { closesAt, sendAt: closesAt + waitMs };
}
