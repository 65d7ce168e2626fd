import { ExpressionError } from "../../core/expressions/expression.js";
import { batchScope, eventScope } from "../../core/expressions/scopes.js";
import { JsonError } from "../../core/formats/json-scan.js";
import { parseJson, printJson } from "../../core/formats/json-value.js";
import type { WebhookEvent } from "../../core/model/event.js";
import { originOf } from "../../core/model/event.js";
import type { Payload } from "../../endpoints/sender.js";
import { AttemptError } from "../network/attempt-error.js";

export interface Body {
  readonly bytes: Buffer;
  readonly contentType: string;
}

/** What one request carries. */
export interface Contents {
  readonly id: string;
  readonly isBatch: boolean;
  readonly events: readonly [WebhookEvent, ...WebhookEvent[]];
}

const JSON_TYPE = "application/json";
const [OPEN_LIST, COMMA, CLOSE_LIST, CLOSE_OBJECT] = [
  Buffer.from("["),
  Buffer.from(","),
  Buffer.from("]"),
  Buffer.from("}"),
];

/** `fields` as a JSON object that ends with the event's data, which is spliced in and never parsed. */
function withData(fields: object, { data, isJson }: WebhookEvent): Buffer[] {
  if (!isJson) return [Buffer.from(JSON.stringify({ ...fields, data_base64: data.toString("base64") }))];
  return [Buffer.from(`${JSON.stringify(fields).slice(0, -1)},"data":`), data, CLOSE_OBJECT];
}

function asJson(event: WebhookEvent, { format, withNamespace }: Payload): Buffer[] {
  const { id, type, timestamp, source, subject, contentType, context } = event;
  const namespace = originOf(event);
  if (format === "raw") return event.isJson ? [event.data] : withData({}, event);
  const origin = withNamespace ? namespace : undefined;
  if (format === "envelope") return withData({ id, type, timestamp, source, subject, namespace: origin }, event);
  const attributes = {
    specversion: "1.0",
    id,
    type,
    source: source ?? `/namespaces/${namespace}`,
    subject,
    time: timestamp,
    datacontenttype: contentType,
  };
  return withData({ ...context?.extensions, ...attributes, ...(withNamespace && { namespace }) }, event);
}

function contentTypeOf({ isBatch, events: [event] }: Contents, { format }: Payload): string {
  if (format === "cloudevents") return `application/cloudevents${isBatch ? "-batch" : ""}+json`;
  return format === "raw" && !isBatch ? event.contentType : JSON_TYPE;
}

function build(contents: Contents, payload: Payload): Body {
  const { id, isBatch, events } = contents;
  const [event] = events;
  if (payload.transform) {
    const result = payload.transform.evaluate(isBatch ? batchScope(events, id) : eventScope(event, id));
    return {
      bytes: Buffer.from(printJson(result, payload.sortKeys ? "sorted" : "javascript")),
      contentType: JSON_TYPE,
    };
  }
  const contentType = contentTypeOf(contents, payload);
  const isBare = payload.format === "raw" && !isBatch;
  if (isBare && !(event.isJson && payload.sortKeys)) return { bytes: event.data, contentType };
  const listed = (member: WebhookEvent, i: number): Buffer[] => [i > 0 ? COMMA : OPEN_LIST, ...asJson(member, payload)];
  const bytes = Buffer.concat(isBatch ? [...events.flatMap(listed), CLOSE_LIST] : asJson(event, payload));
  return { bytes: payload.sortKeys ? Buffer.from(printJson(parseJson(bytes), "sorted")) : bytes, contentType };
}

/** Throws an `AttemptError` if a transform or sorting fails. */
export function buildBody(contents: Contents, payload: Payload): Body {
  try {
    return build(contents, payload);
  } catch (error) {
    if (!(error instanceof ExpressionError || error instanceof JsonError)) throw error;
    throw new AttemptError(`spec.payload.${payload.transform ? "transform" : "sortKeys"} failed: ${error.message}`);
  }
}
