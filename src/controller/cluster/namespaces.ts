import { isDeepStrictEqual } from "node:util";
import type { Labels } from "../../core/model/selector.js";
import { NAMESPACE } from "../../resources/kinds.js";
import { ResourceCache } from "./cache.js";
import type { Cluster } from "./cluster.js";

/** Namespaces' labels, for the selectors of cluster endpoints. */
export class Namespaces {
  private readonly cache = new ResourceCache();

  /** Where only some namespaces are `watched` there are no cluster endpoints, and no right to read these. */
  constructor(
    cluster: Cluster,
    private readonly watched: readonly string[],
  ) {
    if (watched.length === 0) cluster.watch(NAMESPACE, this.cache, { namespaces: [] });
    else this.cache.synced = true;
  }

  get synced(): boolean {
    return this.cache.synced;
  }

  onLabels(listener: (name: string, isNew: boolean) => void): void {
    this.cache.onChange((_key, current, previous) => {
      if (current && !isDeepStrictEqual(current.metadata.labels, previous?.metadata.labels))
        listener(current.metadata.name, !previous);
    });
  }

  names(): string[] {
    return [...this.watched, ...this.cache.keys().map((key) => key.slice(1))].sort();
  }

  has(name: string): boolean {
    return this.watched.includes(name) || this.cache.get(`/${name}`) !== undefined;
  }

  /** The API server adds the name as a label. In a folder of manifests, a namespace need not be declared at all. */
  labels(name: string): Labels {
    return { ...this.cache.get(`/${name}`)?.metadata.labels, "kubernetes.io/metadata.name": name };
  }
}
