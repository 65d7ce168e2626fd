import { type FilterHealth, sumFilterHealth } from "./filter-health.js";

/** What a source has been sent. */
export interface SourceCounts {
  readonly accepted: number;
  readonly duplicates: number;
  readonly filtered: number;
  readonly rejected: number;
  readonly handshakes?: number;
  readonly lastEventAt?: number;
  readonly lastError?: string;
  readonly filter?: FilterHealth;
}

export const NO_SOURCE_COUNTS: SourceCounts = { accepted: 0, duplicates: 0, filtered: 0, rejected: 0 };

export function sumSourceCounts(earlier: SourceCounts, later: Partial<SourceCounts>): SourceCounts {
  return {
    accepted: earlier.accepted + (later.accepted ?? 0),
    duplicates: earlier.duplicates + (later.duplicates ?? 0),
    filtered: earlier.filtered + (later.filtered ?? 0),
    rejected: earlier.rejected + (later.rejected ?? 0),
    handshakes: (earlier.handshakes ?? 0) + (later.handshakes ?? 0) || undefined,
    lastEventAt: Math.max(earlier.lastEventAt ?? 0, later.lastEventAt ?? 0) || undefined,
    lastError: later.lastError ?? earlier.lastError,
    filter: later.filter ? sumFilterHealth(earlier.filter, later.filter) : earlier.filter,
  };
}
