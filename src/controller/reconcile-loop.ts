import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { Loop } from "../core/runtime/loop.js";
import type { ResourceType } from "../resources/kinds.js";
import type { Resource } from "../resources/object.js";
import { ResourceCache } from "./cluster/cache.js";
import type { Cluster } from "./cluster/cluster.js";
import type { Planner, StatusWriter } from "./status/status-writer.js";

export interface ControllerOptions {
  readonly cluster: Cluster;
  readonly namespaces: readonly string[];
  readonly statusWriter: StatusWriter;
  readonly log: Logger;
}

/** What is particular to one kind. */
export interface Reconciler {
  readonly type: ResourceType;
  /** False while something that `reconcile` reads has not been synced. */
  readonly ready: () => boolean;
  /** `resource` is undefined once it is deleted. */
  readonly reconcile: (key: string, resource: Resource | undefined) => void;
  /** Undefined if there is nothing worth writing yet. */
  readonly status: (key: string, resource: Resource) => object | undefined;
}

/** Long enough to get through many resources, and short enough that traffic does not notice. */
const ROUND_MS = 20;

export function isEdit(current: Resource | undefined, previous: Resource | undefined): boolean {
  const [now, before] = [current, previous].map((resource) => {
    const { uid, generation, annotations } = resource?.metadata ?? {};
    return { uid, generation, annotations };
  });
  return !isDeepStrictEqual(now, before);
}

/** Watches, reconciles and writes status for a kind that needs nothing of the store to be reconciled. */
export class KindController {
  private readonly cache = new ResourceCache();
  private readonly dirty = new Set<string>();
  synced = false;
  readonly loop: Loop;

  constructor(
    private readonly options: ControllerOptions,
    private readonly reconciler: Reconciler,
  ) {
    const { cluster, namespaces, log } = options;
    this.loop = new Loop({
      name: `reconciling ${reconciler.type.plural}`,
      log,
      intervalMs: 1000,
      step: async () => this.step(),
    });
    this.cache.onChange((key, current, previous) =>
      isEdit(current, previous) ? this.touch(key) : this.report(key, "urgent"),
    );
    cluster.watch(reconciler.type, this.cache, { namespaces });
  }

  touch(key: string): void {
    this.dirty.add(key);
    this.loop.wake();
  }

  report(key: string, priority: "urgent" | "routine"): void {
    if (this.cache.get(key)) this.options.statusWriter.queue(this.plan, key, priority);
  }

  private readonly plan: Planner = async (key) => {
    const resource = this.cache.get(key);
    const status = resource && !this.dirty.has(key) ? this.reconciler.status(key, resource) : undefined;
    return resource && status && { type: this.reconciler.type, resource, status };
  };

  private step(): number | undefined {
    if (!this.cache.synced || !this.reconciler.ready()) return 20;
    const end = performance.now() + ROUND_MS;
    for (const key of this.dirty) {
      this.dirty.delete(key);
      const resource = this.cache.get(key);
      this.reconciler.reconcile(key, resource);
      if (resource) this.report(key, "urgent");
      else this.options.statusWriter.forget(this.plan, key);
      if (performance.now() > end) return 0;
    }
    this.synced = true;
    return undefined;
  }
}
