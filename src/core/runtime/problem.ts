export interface ProblemOptions {
  /** The field, header or parameter at fault. */
  readonly field?: string;
  /** The same, for those who may not see the payload that the message quotes. */
  readonly discreetly?: string;
  /** More members for the problem document. */
  readonly members?: object;
  readonly headers?: Readonly<Record<string, string>>;
}

/** A refused request. The HTTP layer turns it into an RFC 9457 problem document. */
export class Problem extends Error {
  constructor(
    readonly status: number,
    detail: string,
    readonly options: ProblemOptions = {},
  ) {
    super(options.field ? `${options.field}: ${detail}` : detail);
  }
}

export function badField(field: string, detail: string): Problem {
  return new Problem(400, detail, { field });
}

export function tryLater(status: 429 | 503, detail: string, waitMs = 1000): Problem {
  return new Problem(status, detail, { headers: { "retry-after": String(Math.max(1, Math.ceil(waitMs / 1000))) } });
}
