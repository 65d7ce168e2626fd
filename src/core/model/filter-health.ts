/** What a filter has made of the events that it was given. */
export interface FilterHealth {
  readonly matched: number;
  readonly rejected: number;
  readonly errors: number;
  readonly lastError?: string;
  /** The latest evaluations that all failed, and a digest of the expression that they were of. */
  readonly inARow: number;
  readonly digest: string;
}

/** One event without the key is ordinary. This many in a row is a mistake in the filter. */
export const FAILURES_IN_A_ROW = 5;

export function sumFilterHealth(earlier: FilterHealth | undefined, later: FilterHealth): FilterHealth {
  if (!earlier) return later;
  const unbroken = earlier.digest === later.digest && later.inARow === later.matched + later.rejected + later.errors;
  return {
    matched: earlier.matched + later.matched,
    rejected: earlier.rejected + later.rejected,
    errors: earlier.errors + later.errors,
    lastError: later.lastError ?? earlier.lastError,
    inARow: later.inARow + (unbroken ? earlier.inARow : 0),
    digest: later.digest,
  };
}

/** Failures of an expression that has since been edited say nothing about the present one. */
export function isFailing(health: FilterHealth | undefined, digest: string | undefined): boolean {
  return health !== undefined && health.digest === digest && health.inARow >= FAILURES_IN_A_ROW;
}
