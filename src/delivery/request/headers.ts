import type { HeaderList } from "../../core/model/delivery.js";
import type { EventHead } from "../../core/model/event.js";
import { originOf } from "../../core/model/event.js";
import { formatTimestamp } from "../../core/signing/hmac.js";
import { fillTemplate, type Placeholders } from "../../core/signing/template.js";
import { VERSION } from "../../core/version.js";
import type { Sender } from "../../endpoints/sender.js";
import type { Body } from "./body.js";

export const MASK = "[masked]";

export interface RequestParts {
  readonly deliveryId: string;
  readonly isBatch: boolean;
  readonly attemptId: string;
  readonly attempt: number;
  readonly event: EventHead;
  readonly body: Body;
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
  const { deliveryId, attemptId, event, body } = parts;
  const values: Placeholders = {
    id: parts.isBatch ? deliveryId : headerSafe(event.id),
    type: event.type,
    namespace: originOf(event),
    deliveryId,
    attemptId,
    attempt: String(parts.attempt),
    timestamp: formatTimestamp(sender.timestampFormat, parts.now),
  };
  const headers = new Map<string, { readonly pair: HeaderList[number]; readonly secret: boolean }>();
  const set = (name: string, value: string, secret = false): void =>
    void headers.set(name.toLowerCase(), { pair: [name, value], secret });

  set("Content-Type", body.contentType);
  set("User-Agent", `hookferry/${VERSION}`);
  set("webhook-id", deliveryId);
  set("webhook-timestamp", formatTimestamp("unix", parts.now));
  const { test, traceparent, tracestate } = event.context ?? {};
  if (test) set("X-Webhook-Test", "true");
  // A batch belongs to no one trace.
  if (traceparent && !parts.isBatch) set("traceparent", traceparent);
  if (tracestate && !parts.isBatch) set("tracestate", tracestate);
  if (parts.accessToken) set("Authorization", `Bearer ${parts.accessToken}`, true);
  for (const { name, value, secret } of sender.headers)
    set(name, fillTemplate(value, values), secret || isCredential(name));
  // With the body, a signature is a request that anyone who reads the log could send again.
  for (const [name, value] of sender.signer.sign(values, body.bytes)) set(name, value, true);

  const all = [...headers.values()];
  return {
    sent: all.map(({ pair }) => pair),
    logged: all.map(({ pair, secret }) => (secret ? [pair[0], MASK] : pair)),
  };
}

/** Some people write a credential straight into the spec. */
function isCredential(header: string): boolean {
  return /authorization|cookie|token|secret|password|api-?key/i.test(header);
}

/** The URL as the log may keep it. */
export function loggedUrl({ destination: { url, secret } }: Sender): string {
  return secret ? MASK : `${url.origin}${url.pathname}${url.search ? `?${MASK}` : ""}`;
}
