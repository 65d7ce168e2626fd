/** W3C trace context. */
export interface TraceContext {
  readonly traceparent?: string;
  readonly tracestate?: string;
}

/** Ids, names and numbers only: a trace goes to people who may see no payload and no secret. */
export type SpanAttributes = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Span {
  /** For what follows from this span. */
  readonly traceparent: string;
  end(attributes: SpanAttributes, error?: string): void;
}

export interface Tracer {
  /** With one cause, the span is that one's child. With several it starts a trace, and is linked to each. */
  start(name: "publish" | "attempt", causes: readonly (TraceContext | undefined)[], attributes: SpanAttributes): Span;
  /** Sends what has not been sent yet. */
  stop(): Promise<void>;
}
