import { setImmediate as nextTurn } from "node:timers/promises";
import { shorten } from "../../core/formats/text.js";
import type { WebhookEvent } from "../../core/model/event.js";
import type { SourceCounts } from "../../core/model/source-counts.js";
import { Problem, tryLater } from "../../core/runtime/problem.js";
import { applyFilter, healthOf } from "../../endpoints/filter.js";
import type { SourceSpec } from "../../resources/source.js";
import type { Catalogue } from "../catalogue/catalogue.js";
import { type Item, splitItems, wholeBody } from "./body.js";
import { messageId, type SourceRequest, toEvent, unmappedEvent } from "./event.js";
import type { Mapping } from "./resolve.js";
import type { Proof } from "./verifier.js";

/** Senders give up after ten seconds or so. */
const MAPPING_MS = 8000;
const TURN_MS = 5;

export interface MappingOptions {
  readonly spec: SourceSpec;
  readonly mapping: Mapping;
  readonly proof: Proof;
  readonly catalogue: Catalogue;
  readonly maxBytes: number;
  /** Told of each item that the filter saw, or that was skipped. */
  readonly count: (news: Partial<SourceCounts>) => void;
}

/** What status may say of a refusal. Whoever reads status may have no right to the payload, which `message` can quote. */
export function withoutPayload({ message, options }: Problem): string {
  return shorten(options.discreetly ?? message, 512);
}

/** A costly expression slows only its own source. */
async function rested({ items, type, id, subject, data, filter }: Mapping, signal: AbortSignal): Promise<void> {
  try {
    signal.throwIfAborted();
    for (const expression of [items, type, id, subject, data, filter])
      if (expression?.restMs()) await expression.inTurn(signal, () => {});
  } catch {
    throw tryLater(503, "spec.map and spec.filter take too long");
  }
}

/** Undefined if the filter rejects it. An item on which the filter fails is kept, whatever else is wrong with it. */
function eventOf(
  request: SourceRequest,
  { mapping, catalogue, count }: MappingOptions,
  body: Item,
  item: Item,
  defaultId: string | undefined,
): WebhookEvent | undefined {
  const result = applyFilter(mapping.filter, item.scope);
  if (mapping.filter)
    count({ filter: healthOf(result, mapping.filter.digest), filtered: result.kind === "no match" ? 1 : 0 });
  if (result.kind === "undecided") throw new Problem(400, result.reason);
  if (result.kind === "no match" && !result.failed) return undefined;
  const leftOut = result.kind === "match" ? undefined : result.reason;
  const marked = leftOut ? { ...request, context: { ...request.context, leftOut } } : request;
  try {
    const event = toEvent(marked, mapping, body, item, defaultId);
    catalogue.enforce(event);
    return event;
  } catch (error) {
    if (!leftOut || !(error instanceof Problem) || error.status === 503) throw error;
    return unmappedEvent(marked, item);
  }
}

/** The events of a verified request. */
export async function mapRequest(request: SourceRequest, options: MappingOptions): Promise<WebhookEvent[]> {
  const { spec, mapping, proof, maxBytes, count } = options;
  const signal = AbortSignal.timeout(MAPPING_MS);
  const body = wholeBody(request);
  const sendersId = mapping.id ? undefined : messageId(request, body, spec, mapping, proof);
  await rested(mapping, signal);
  const items = mapping.items ? splitItems(mapping.items, body) : [body];
  const events: WebhookEvent[] = [];
  let [bytes, turnAt] = [0, performance.now()];
  for (const [i, item] of items.entries()) {
    if (performance.now() > turnAt + TURN_MS) turnAt = await nextTurn().then(() => performance.now());
    await rested(mapping, signal);
    try {
      const event = eventOf(request, options, body, item, sendersId && mapping.items ? `${sendersId}:${i}` : sendersId);
      if (event) events.push(event);
      bytes += event?.data.length ?? 0;
    } catch (error) {
      if (!mapping.items || !(error instanceof Problem) || error.status === 503) throw error;
      count({ rejected: 1, lastError: `item ${i} was skipped: ${withoutPayload(error)}` });
    }
    if (bytes > 2 * maxBytes)
      throw new Problem(413, "the events made from this request come to more than twice --max-event-size");
  }
  return events;
}
