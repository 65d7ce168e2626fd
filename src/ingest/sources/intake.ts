import { splitKey } from "../../core/model/delivery.js";
import type { SourceCounts } from "../../core/model/source-counts.js";
import { Problem, tryLater } from "../../core/runtime/problem.js";
import type { SourceSpec } from "../../resources/source.js";
import type { Sink } from "../sink/sink.js";
import type { SourceRequest } from "./event.js";
import { mapRequest, withoutPayload } from "./mapping.js";
import type { Mapping, Source } from "./resolve.js";
import type { Proof } from "./verifier.js";

export interface IntakeOptions {
  /** By `namespace/name`. */
  readonly sources: ReadonlyMap<string, Source>;
  readonly counter: { count(key: string, news: Partial<SourceCounts>): void };
  readonly sink: Sink;
  readonly maxBytes: number;
}

const unauthorized = (): Problem =>
  new Problem(401, "the source is unknown, or the request's credentials do not hold", {
    headers: { "www-authenticate": "Bearer" },
  });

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

  private async take(
    request: SourceRequest,
    spec: SourceSpec,
    mapping: Mapping,
    proof: Proof,
  ): Promise<Partial<SourceCounts>> {
    const { sink, maxBytes, counter } = this.options;
    const { namespace } = splitKey(request.key);
    sink.rate.check(namespace);
    const count = (news: Partial<SourceCounts>): void => counter.count(request.key, news);
    const events = await mapRequest(request, { spec, mapping, proof, catalogue: sink.catalogue, maxBytes, count });
    sink.rate.take(namespace, events.length);
    const receipts = (await sink.store(events)).filter((_, i) => !events[i]?.context?.leftOut);
    const duplicates = receipts.filter(({ duplicate }) => duplicate).length;
    const accepted = receipts.length - duplicates;
    return { accepted, duplicates, lastEventAt: accepted > 0 ? Date.now() : undefined };
  }
}
