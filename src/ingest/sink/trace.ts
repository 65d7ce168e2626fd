import type { EventContext } from "../../core/model/event.js";

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;

/** W3C trace context, from headers or a CloudEvent's extensions. As that standard asks, a malformed one is dropped. */
export function traceContext({ traceparent, tracestate }: Readonly<Record<string, unknown>>): EventContext | undefined {
  if (typeof traceparent !== "string" || !TRACEPARENT.test(traceparent)) return undefined;
  return {
    traceparent,
    tracestate: typeof tracestate === "string" && /^[ -~]{1,512}$/.test(tracestate) ? tracestate : undefined,
  };
}
