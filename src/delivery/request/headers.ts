import type { HeaderList } from "../../core/model/delivery.js";
import type { EventHead } from "../../core/model/event.js";
import { originOf } from "../../core/model/event.js";
import { fillTemplate, type Placeholders } from "../../core/signing/template.js";
import { formatTimestamp } from "../../core/signing/timestamp.js";
import { VERSION } from "../../core/version.js";
import type { Sender } from "../../endpoints/sender.js";
import { awsHeaders } from "./aws.js";
import type { BuiltRequest } from "./request.js";
import { MASK } from "./target.js";

export interface RequestParts {
  readonly deliveryId: string;
  readonly isBatch: boolean;
  readonly attemptId: string;
  readonly attempt: number;
  readonly event: EventHead;
  readonly request: BuiltRequest;
  readonly accessToken: string | undefined;
  readonly now: number;
}

export interface RequestHeaders {
  readonly sent: HeaderList;
  /** The same, with credentials masked. */
  readonly logged: HeaderList;
}

/** Producers choose event ids, and a header can carry only ASCII. */
function headerSafe(text: string): string {
  return text.replace(/[^!-~]+/g, encodeURIComponent);
}

/** Signs anew for each attempt, since receivers refuse old timestamps. */
export function requestHeaders(sender: Sender, parts: RequestParts): RequestHeaders {
  const { attemptId, event, request } = parts;
  const asSvix = sender.customer !== undefined && sender.signer.isStandard && event.context?.message && !parts.isBatch;
  const deliveryId = asSvix ? event.id : parts.deliveryId;
  const { method, target, body } = request;
  const { destination, aws } = sender;
  const values: Placeholders = {
    id: parts.isBatch ? deliveryId : headerSafe(event.id),
    type: event.type,
    namespace: originOf(event),
    deliveryId,
    attemptId,
    attempt: String(parts.attempt),
    timestamp: formatTimestamp(sender.timestampFormat, parts.now),
  };
  const headers = new Map<string, { readonly pair: HeaderList[number]; readonly logged: string }>();
  const set = (name: string, value: string, logged = value): void =>
    void headers.set(name.toLowerCase(), { pair: [name, value], logged });

  if (body.contentType) set("Content-Type", body.contentType);
  set("User-Agent", `hookferry/${VERSION}`);
  set("webhook-id", deliveryId);
  set("webhook-timestamp", formatTimestamp("unix", parts.now));
  const { test, traceparent, tracestate } = event.context ?? {};
  if (test) set("X-Webhook-Test", "true");
  // A batch belongs to no one trace.
  if (traceparent && !parts.isBatch) set("traceparent", traceparent);
  if (tracestate && !parts.isBatch) set("tracestate", tracestate);
  if (parts.accessToken) set("Authorization", `Bearer ${parts.accessToken}`, MASK);
  if (destination.authorization) set("Authorization", destination.authorization, MASK);
  for (const header of sender.headers) {
    const { name } = header;
    const computed = request.computed?.get(header);
    const value = computed ? computed.sent : fillTemplate(header.value, values);
    if (value === null) headers.delete(name.toLowerCase());
    else set(name, value, header.secret || isCredential(name) ? MASK : computed && (computed.logged ?? MASK));
  }
  const header = (name: string): string | undefined =>
    /^host$/i.test(name) ? destination.url.host : headers.get(name.toLowerCase())?.pair[1];
  const signed = { method, url: destination.url.origin + target.path, body: body.bytes, header };
  // With the body, a signature is a request that anyone who reads the log could send again.
  for (const [name, value] of sender.signer.sign(values, signed)) set(name, value, MASK);
  for (const name of asSvix ? ["id", "timestamp", "signature"] : [])
    set(`svix-${name}`, header(`webhook-${name}`) ?? "", name === "signature" ? MASK : undefined);
  const sent = (): HeaderList => [...headers.values()].map(({ pair }) => pair);
  for (const [name, value] of aws ? awsHeaders(aws, destination.url, request, sent(), parts.now) : [])
    set(name, value, name === "X-Amz-Date" ? value : MASK);
  return { sent: sent(), logged: [...headers.values()].map(({ pair, logged }) => [pair[0], logged]) };
}

/** Some people write a credential straight into the spec. */
export function isCredential(header: string): boolean {
  return /authorization|cookie|token|secret|password|api-?key/i.test(header);
}
