import type { Expression } from "../../core/expressions/expression.js";
import { isoTime } from "../../core/formats/time.js";
import { uuidV7 } from "../../core/formats/uuid.js";
import { splitKey } from "../../core/model/delivery.js";
import type { EventContext, WebhookEvent } from "../../core/model/event.js";
import { toEventType, UNMAPPED_TYPE } from "../../core/model/event-types.js";
import { badField } from "../../core/runtime/problem.js";
import type { SourceSpec } from "../../resources/source.js";
import { makeEvent } from "../sink/attributes.js";
import { jsonContent } from "../sink/content.js";
import { idempotencyKey } from "../sink/publication.js";
import { bodyId, evaluated, type Item, jsonOf } from "./body.js";
import type { Mapping } from "./resolve.js";
import { digest, type Inbound, type Proof } from "./verifier.js";

export interface SourceRequest extends Inbound {
  /** `namespace/name`. */
  readonly key: string;
  readonly context: EventContext;
}

/** With nothing better, a signature still tells when the very same request comes again. */
export function messageId(
  { headers }: Inbound,
  body: Item,
  spec: SourceSpec,
  { preset }: Mapping,
  proof: Proof,
): string | undefined {
  if (proof.refusal !== undefined) return undefined;
  if (preset?.idFromBody) return digest(body.content.data);
  const own = proof.id ?? (spec.verify.scheme === "stripe" ? bodyId(body) : undefined);
  return (
    own || idempotencyKey(headers) || headers["webhook-id"]?.toString() || (proof.signature && digest(proof.signature))
  );
}

function textOf(field: string, expression: Expression | undefined, { scope }: Item): string | undefined {
  const value = evaluated(field, () => expression?.evaluate(scope)) ?? undefined;
  if (typeof value === "object" || typeof value === "boolean")
    throw badField(`spec.map.${field}`, "the result is not a string or a number");
  return value?.toString();
}

/** An item as it came, for one that has to be kept although `map` cannot make an event of it. */
export function unmappedEvent({ key, context }: SourceRequest, { content }: Item): WebhookEvent {
  const { namespace, name } = splitKey(key);
  const now = Date.now();
  const source = `/sources/${name}`;
  return { namespace, id: uuidV7(now), type: UNMAPPED_TYPE, source, timestamp: isoTime(now), context, ...content };
}

export function toEvent(
  { key, context }: SourceRequest,
  mapping: Mapping,
  body: Item,
  item: Item,
  defaultId: string | undefined,
): WebhookEvent {
  const { namespace, name } = splitKey(key);
  const { data, mendsType } = mapping;
  const type = textOf("type", mapping.type, item);
  const attributes = {
    type: type && mendsType ? toEventType(type) : type,
    id: textOf("id", mapping.id, item) ?? defaultId,
    subject: textOf("subject", mapping.subject, item),
    source: `/sources/${name}`,
  };
  const content = data ? jsonContent(evaluated("data", () => jsonOf(data, body, item))) : item.content;
  return makeEvent(attributes, content, { namespace, now: Date.now(), context }, (field) => `spec.map.${field}`);
}
