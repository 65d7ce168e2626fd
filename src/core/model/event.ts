export interface MessageFacts {
  readonly eventId?: string;
  /** A digest of the request's `Idempotency-Key`. */
  readonly key?: string;
  readonly channels?: readonly string[];
  readonly tags?: readonly string[];
}

/** What travels with an event besides its attributes and data. */
export interface EventContext {
  /** W3C trace context, passed on to receivers. */
  readonly traceparent?: string;
  readonly tracestate?: string;
  /** CloudEvents attributes that have no field of their own. */
  readonly extensions?: Readonly<Record<string, string | number | boolean>>;
  /** Of a request to a source: the address that connected, and its X-Forwarded-For, unchecked. */
  readonly peer?: string;
  readonly forwardedFor?: string;
  readonly test?: boolean;
  /** Of a message from the Svix-compatible API, which customers get as Svix would send it. */
  readonly message?: MessageFacts;
  /** Of the object that a cluster watch reports on. The event itself is in no namespace, so no tenant sees it. */
  readonly objectNamespace?: string;
  /** Why its source's filter failed on it. Such an event goes to no endpoint unless a backfill asks for it. */
  readonly leftOut?: string;
  /** Its data, its subject and the rest of its context have been removed on request. */
  readonly erased?: boolean;
}

/** Begins the source of Hookferry's own events. A producer who could use it could take their ids first. */
export const OWN_SOURCE = "hookferry.dev/";

export interface EventHead {
  /** Empty for an event about a cluster endpoint, or from a cluster watch, which no namespace may see. */
  readonly namespace: string;
  readonly id: string;
  readonly type: string;
  readonly source?: string;
  readonly subject?: string;
  readonly customer?: string;
  /** RFC 3339, in UTC. */
  readonly timestamp: string;
  readonly contentType: string;
  /** Whether the data is JSON, in which case it has been checked and is UTF-8. */
  readonly isJson: boolean;
  readonly context?: EventContext;
}

export interface WebhookEvent extends EventHead {
  readonly data: Buffer;
}

/** The namespace that an event is from, for cluster endpoints. */
export function originOf({ namespace, context }: EventHead): string {
  return namespace || (context?.objectNamespace ?? "");
}

export interface TestRequest {
  readonly type?: string;
  /** What the one who asks knows `type` by. */
  readonly typeField: string;
  readonly data?: Buffer;
  readonly batched: boolean;
  /** The endpoint's. */
  readonly customer: string | undefined;
}

// On the path of every event, objects are written out in full. V8 gives each result of `{ ...a, b }` a shape of its
// own, which costs microseconds there and slows everything that reads it.

export function headOf({
  namespace,
  id,
  type,
  source,
  subject,
  customer,
  timestamp,
  contentType,
  isJson,
  context,
}: EventHead): EventHead {
  return { namespace, id, type, source, subject, customer, timestamp, contentType, isJson, context };
}

export function wholeEvent(
  { namespace, id, type, source, subject, customer, timestamp, contentType, isJson, context }: EventHead,
  data: Buffer,
): WebhookEvent {
  return { namespace, id, type, source, subject, customer, timestamp, context, contentType, isJson, data };
}
