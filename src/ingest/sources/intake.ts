import { splitKey } from "../../core/model/delivery.js";
import type { SourceCounts } from "../../core/model/source-counts.js";
import { Problem, tryLater } from "../../core/runtime/problem.js";
import type { Store } from "../../store/store.js";
import type { Sink } from "../sink/sink.js";
import { glanceAt } from "./body.js";
import type { SourceRequest } from "./event.js";
import { type Answer, answerHandshake } from "./handshake.js";
import { eventsOf, type MappedItem, type MappingOptions, mapRequest, withoutPayload } from "./mapping.js";
import { type Source, successOf } from "./resolve.js";

export interface IntakeOptions {
  /** By `namespace/name`. */
  readonly sources: ReadonlyMap<string, Source>;
  readonly counter: { count(key: string, news: Partial<SourceCounts>): void };
  readonly sink: Sink;
  readonly store: Store;
  readonly maxBytes: number;
}

/** Some senders give their password only when they are asked for one. */
const unauthorized = (): Problem =>
  new Problem(401, "the source is unknown, or the request's credentials do not hold", {
    headers: { "www-authenticate": 'Basic realm="hookferry", Bearer' },
  });

/** Senders retry a 503, so nothing is lost while the source is put right. */
const notReady = (): Problem => tryLater(503, "the source is not ready; its status says why", 30_000);

/** Turns requests to sources into stored events. */
export class SourceIntake {
  constructor(private readonly options: IntakeOptions) {}

  /** Resolves, once the events are on disk, to the answer that the sender wants. */
  async receive(request: SourceRequest): Promise<Answer> {
    const source = this.options.sources.get(request.key);
    if (!source) throw unauthorized();
    const { spec, verifier, handshake, mapping } = source;
    if (!spec || !verifier) throw notReady();
    const count = (news: Partial<SourceCounts>): void => this.options.counter.count(request.key, news);
    const counted = (error: unknown): never => {
      if (!(error instanceof Problem)) throw error;
      count({ rejected: 1, lastError: withoutPayload(error) });
      throw error.status === 429 ? new Problem(spec.response.whenLimited ?? 429, error.message, error.options) : error;
    };

    const readsStrangers = spec.verify.token || (handshake && (!handshake.verified || handshake.verifier));
    const glance = readsStrangers ? await glanceAt(request, spec) : undefined;
    const proof = verifier(request, Date.now(), glance);
    const greeting =
      handshake && (glance || proof.refusal === undefined)
        ? await Promise.resolve(glance ?? glanceAt(request, spec))
            .then((scope) => answerHandshake(handshake, request, scope, proof))
            .catch(counted)
        : undefined;
    if (greeting && "status" in greeting) {
      count({ handshakes: 1 });
      return greeting;
    }
    if (proof.refusal !== undefined) {
      count({ rejected: 1, lastError: (greeting ?? proof).refusal });
      throw unauthorized();
    }
    if (!mapping) throw notReady();
    await this.take(request, { spec, mapping, proof, count }).catch(counted);
    return successOf(spec);
  }

  private async take(request: SourceRequest, how: Omit<MappingOptions, "catalogue" | "maxBytes">): Promise<void> {
    const { sink, maxBytes } = this.options;
    const { namespace } = splitKey(request.key);
    const allow = how.spec.methods.join(", ");
    if (!how.spec.methods.includes(request.method))
      throw new Problem(405, `${request.method} is not among spec.methods; use ${allow}`, { headers: { allow } });
    sink.rate.check(namespace);
    const items = await mapRequest(request, { ...how, catalogue: sink.catalogue, maxBytes });
    sink.rate.take(namespace, eventsOf(items).length);
    const events = eventsOf(await this.inSeries(items));
    const receipts = (await sink.store(events)).filter((_, i) => !events[i]?.context?.leftOut);
    const duplicates = receipts.filter(({ duplicate }) => duplicate).length;
    const accepted = receipts.length - duplicates;
    how.count({ accepted, duplicates, lastEventAt: accepted > 0 ? Date.now() : undefined });
  }

  /** Gives a new id to each event whose series has come back to an earlier one. */
  private async inSeries(items: readonly MappedItem[]): Promise<readonly MappedItem[]> {
    const steps = items.flatMap(({ series, event: { namespace, source = "", id } }) =>
      series === undefined ? [] : { namespace, source, series, id },
    );
    if (steps.length === 0) return items;
    const ids = (await this.options.store.followSeries(steps, Date.now())).values();
    return items.map((item) =>
      item.series === undefined ? item : { ...item, event: { ...item.event, id: ids.next().value as string } },
    );
  }
}
