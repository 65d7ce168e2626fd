import { isDeepStrictEqual } from "node:util";
import { statusTime } from "../../core/formats/time.js";
import { splitKey } from "../../core/model/delivery.js";
import { NO_SOURCE_COUNTS, type SourceCounts, sumSourceCounts } from "../../core/model/source-counts.js";
import { Loop } from "../../core/runtime/loop.js";
import { generateKey } from "../../core/signing/keys.js";
import { resolveSource, type Source } from "../../ingest/sources/resolve.js";
import { WEBHOOK_SOURCE } from "../../resources/kinds.js";
import type { Resource } from "../../resources/object.js";
import type { SourceStatus } from "../../resources/source.js";
import type { Store } from "../../store/store.js";
import { type ControllerOptions, KindController } from "../reconcile-loop.js";
import type { KeyGenerator } from "../secrets/key-generator.js";
import type { Secrets } from "../secrets/secrets.js";
import { readiness, toConditions } from "../status/conditions.js";

export interface SourceControllerOptions extends ControllerOptions {
  readonly store: Store;
  readonly secrets: Secrets;
  readonly keyGenerator: KeyGenerator;
}

/** Keeps the sources current, and their counts in the store and in status. */
export class SourceController {
  private readonly sources = new Map<string, Source>();
  private readonly controller: KindController;
  /** Counts are gathered for a second, so that a stranger's flood of bad requests is not a flood of commits. */
  private unsaved = new Map<string, SourceCounts>();
  private saved: ReadonlyMap<string, SourceCounts> | undefined;
  readonly loops: readonly Loop[];

  constructor(private readonly options: SourceControllerOptions) {
    this.controller = new KindController(options, {
      type: WEBHOOK_SOURCE,
      ready: () => options.secrets.cache.synced && this.saved !== undefined,
      reconcile: (key, resource) => this.reconcile(key, resource),
      status: (key, resource) => this.status(key, resource),
    });
    const counting = new Loop({
      name: "counting what sources get",
      log: options.log,
      intervalMs: 1000,
      step: () => this.refresh(),
    });
    this.loops = [this.controller.loop, counting];
  }

  get synced(): boolean {
    return this.controller.synced;
  }

  get(key: string): Source | undefined {
    return this.sources.get(key);
  }

  count(key: string, news: Partial<SourceCounts>): void {
    this.unsaved.set(key, sumSourceCounts(this.unsaved.get(key) ?? NO_SOURCE_COUNTS, news));
  }

  async save(): Promise<void> {
    const news = this.unsaved;
    if (news.size === 0) return;
    this.unsaved = new Map();
    await this.options.store.addSourceCounts(news).catch((error: unknown) => {
      for (const [key, tally] of news) this.unsaved.set(key, sumSourceCounts(tally, this.unsaved.get(key) ?? {}));
      throw error;
    });
  }

  private async refresh(): Promise<void> {
    await this.save();
    const before = this.saved;
    this.saved = await this.options.store.sourceCounts();
    for (const [key, tally] of this.saved)
      if (!isDeepStrictEqual(tally, before?.get(key))) this.controller.report(key, "routine");
  }

  private reconcile(key: string, resource: Resource | undefined): void {
    const { secrets, keyGenerator } = this.options;
    const { namespace } = splitKey(key);
    const source = resource && resolveSource(resource, secrets.in(namespace));
    if (source) this.sources.set(key, source);
    else this.sources.delete(key);
    const { spec, keyRef, secretNames } = source ?? {};
    if (secretNames) secrets.follow(userOf(key), namespace, secretNames, () => this.controller.touch(key));
    else secrets.unfollow(userOf(key));
    const wish =
      spec && keyRef && !spec.verify.secretRef
        ? { namespace, name: keyRef.name, field: "verify", generate: () => generateKey(spec.verify.scheme) }
        : undefined;
    keyGenerator.wish(userOf(key), wish);
  }

  private status(key: string, resource: Resource): SourceStatus | undefined {
    const known = this.sources.get(key);
    const source = known && this.options.keyGenerator.explain(userOf(key), known);
    if (!source) return undefined;
    const { lastEventAt, ...tally } = this.saved?.get(key) ?? NO_SOURCE_COUNTS;
    return {
      observedGeneration: resource.metadata.generation ?? 0,
      conditions: toConditions(readiness(source.problem), resource, Date.now()),
      path: `/v1/sources/${key}${source.spec?.verify.scheme === "pathToken" ? "/{token}" : ""}`,
      secretName: source.keyRef?.name,
      ...tally,
      lastEventTime: lastEventAt === undefined ? undefined : statusTime(lastEventAt),
    };
  }
}

/** An endpoint may have the same name. */
function userOf(key: string): string {
  return `source ${key}`;
}
