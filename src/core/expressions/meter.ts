/** An expression has used up its budget. */
export class TooCostly extends Error {}

/** Characters of text that count as one unit. */
export const CHARS_PER_UNIT = 32;

/**
 * Counts an evaluation's work in units of about one operation. Counting instead of timing gives every event the same
 * verdict on every machine. Evaluation is synchronous, so one meter serves the process.
 */
class Meter {
  used = 0;
  private limit = Number.POSITIVE_INFINITY;

  reset(limit: number): void {
    this.used = 0;
    this.limit = limit;
  }

  get exhausted(): boolean {
    return this.used > this.limit;
  }

  charge(units: number): void {
    this.used += units;
    if (this.exhausted) throw new TooCostly();
  }

  /** For reading or copying the top level of a value. */
  chargeShallow(value: unknown): void {
    if (typeof value === "string" || value instanceof Uint8Array) this.charge(value.length / CHARS_PER_UNIT);
    else if (Array.isArray(value)) this.charge(value.length);
    else if (value instanceof Map) this.charge(value.size);
  }

  /** For visiting all of a value. A short expression can name one list a billion times over. */
  chargeDeep(value: unknown): void {
    this.chargeShallow(value);
    if (Array.isArray(value) || value instanceof Map) for (const member of value.values()) this.chargeDeep(member);
  }
}

export const meter = new Meter();
