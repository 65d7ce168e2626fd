import { setImmediate as nextTurn } from "node:timers/promises";
import { shorten } from "../../core/formats/text.js";
import { splitKey } from "../../core/model/delivery.js";
import type { WebhookEvent } from "../../core/model/event.js";
import type { SourceCounts } from "../../core/model/source-counts.js";
import { Problem, tryLater } from "../../core/runtime/problem.js";
import type { SourceSpec } from "../../resources/source.js";
import type { Sink } from "../sink/sink.js";
import { splitItems, wholeBody } from "./body.js";
import { messageId, type SourceRequest, toEvent } from "./event.js";
import type { Mapping, Source } from "./resolve.js";
import type { Proof } from "./verifier.js";

export interface IntakeOptions {
  /** By `namespace/name`. */
  readonly sources: ReadonlyMap<string, Source>;
  readonly counter: { count(key: string, news: Partial<SourceCounts>): void };
  readonly sink: Sink;
  readonly maxBytes: number;
}

/** Senders give up after ten seconds or so. */
const MAPPING_MS = 8000;
const TURN_MS = 5;

const unauthorized = (): Problem =>
  new Problem(401, "the source is unknown, or the request's credentials do not hold", {
    headers: { "www-authenticate": "Bearer" },
  });

/** What status may say of a refusal. Whoever reads status may have no right to the payload, which `message` can quote. */
function withoutPayload({ message, options }: Problem): string {
  return shorten(options.discreetly ?? message, 512);
}

/** Turns requests to sources into stored events. */
export class SourceIntake {
  constructor(private readonly options: IntakeOptions) {}

  /** Resolves, once the events are on disk, to the answer that the sender wants. */
  async receive(request: SourceRequest): Promise<SourceSpec["response"]> {
    const { sources, counter } = this.options;
    const { key } = request;
    const source = sources.get(key);
    if (!source) throw unauthorized();
    const { spec, verifier, mapping } = source;
    const proof = verifier?.(request, Date.now());
    const stray = request.pathToken !== undefined && spec?.verify.scheme !== "pathToken";
    const refusal = proof && stray ? "the path has a step after the source's name" : proof?.refusal;
    if (refusal !== undefined) {
      counter.count(key, { rejected: 1, lastError: refusal });
      throw unauthorized();
    }
    // Senders retry a 503, so nothing is lost while the source is put right.
    if (!spec || !proof || !mapping) throw tryLater(503, "the source is not ready; its status says why", 30_000);
    try {
      counter.count(key, await this.take(request, spec, mapping, proof));
      return spec.response;
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      counter.count(key, { rejected: 1, lastError: withoutPayload(error) });
      throw error.status === 429 && mapping.preset?.retriesOnly5xx
        ? new Problem(503, error.message, error.options)
        : error;
    }
  }

  private async take(request: SourceRequest, spec: SourceSpec, mapping: Mapping, proof: Proof): Promise<SourceCounts> {
    const { sink, maxBytes } = this.options;
    const { namespace } = splitKey(request.key);
    sink.rate.check(namespace);
    const signal = AbortSignal.timeout(MAPPING_MS);
    const body = wholeBody(request);
    const sendersId = mapping.id ? undefined : messageId(request, body, spec, mapping, proof);
    await rested(mapping, signal);
    const items = mapping.items ? splitItems(mapping.items, body) : [body];

    const events: WebhookEvent[] = [];
    const tally: { filtered: number; rejected: number; lastError?: string } = { filtered: 0, rejected: 0 };
    let [bytes, turnAt] = [0, performance.now()];
    for (const [i, item] of items.entries()) {
      if (performance.now() > turnAt + TURN_MS) turnAt = await nextTurn().then(() => performance.now());
      await rested(mapping, signal);
      try {
        const event = toEvent(
          request,
          mapping,
          body,
          item,
          sendersId && mapping.items ? `${sendersId}:${i}` : sendersId,
        );
        if (event) sink.catalogue.enforce(event);
        if (event) events.push(event);
        else tally.filtered++;
        bytes += event?.data.length ?? 0;
      } catch (error) {
        if (!mapping.items || !(error instanceof Problem) || error.status === 503) throw error;
        tally.rejected++;
        tally.lastError = `item ${i} was skipped: ${withoutPayload(error)}`;
      }
      if (bytes > 2 * maxBytes)
        throw new Problem(413, "the events made from this request come to more than twice --max-event-size");
    }
    sink.rate.take(namespace, events.length);
    const duplicates = (await sink.store(events)).filter(({ duplicate }) => duplicate).length;
    const accepted = events.length - duplicates;
    return { ...tally, accepted, duplicates, lastEventAt: accepted > 0 ? Date.now() : undefined };
  }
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
