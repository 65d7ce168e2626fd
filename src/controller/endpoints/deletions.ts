import type { EndpointKey } from "../../core/model/delivery.js";
import type { EndpointTable } from "../../endpoints/table.js";
import type { EndpointRecord, Store } from "../../store/store.js";
import type { Cluster } from "../cluster/cluster.js";

export interface DeletionOptions {
  readonly cluster: Cluster;
  readonly store: Store;
  readonly table: EndpointTable;
  readonly deletionGraceMs: number;
  readonly leads: () => boolean;
}

/** Keeps a deleted endpoint collecting for a while, so that delete-and-recreate loses nothing, and then ends it. */
export class Deletions {
  /** When each was deleted. Undefined until the store has that time. */
  private readonly deleted = new Map<EndpointKey, number | undefined>();

  constructor(private readonly options: DeletionOptions) {}

  /** The resource is not there. */
  begin(key: EndpointKey, record: EndpointRecord | undefined): void {
    const { table } = this.options;
    const subscription = table.get(key)?.subscription ?? record?.declaration?.subscription;
    if (!subscription && !record?.counts.pending) return;
    if (subscription && !this.isOver(record?.deletedAt)) table.set({ key, subscription, sender: undefined });
    // Only the leader stores the time. The others count from when they learnt of it.
    this.deleted.set(key, record?.deletedAt ?? (this.options.leads() ? undefined : Date.now()));
  }

  keys(): EndpointKey[] {
    return [...this.deleted.keys()];
  }

  has(key: EndpointKey): boolean {
    return this.deleted.has(key);
  }

  cancel(key: EndpointKey): void {
    this.deleted.delete(key);
  }

  /** Resolves to whether more work is waiting. */
  async step(): Promise<boolean> {
    const { cluster, store, table, leads } = this.options;
    // What is missing may only be in a file that cannot be read.
    if (cluster.incomplete) return false;
    const unmarked = [...this.deleted].filter(([, at]) => at === undefined).map(([key]) => key);
    if (unmarked.length > 0 && leads()) {
      for (const { key, deletedAt } of await store.markDeleted(unmarked, Date.now())) this.deleted.set(key, deletedAt);
    }
    const [key] = [...this.deleted].find(([, at]) => this.isOver(at)) ?? [];
    if (key === undefined) return false;
    table.delete(key);
    if (!leads() || (await store.retire(key, Date.now()))) this.deleted.delete(key);
    return true;
  }

  private isOver(deletedAt: number | undefined): boolean {
    return deletedAt !== undefined && Date.now() >= deletedAt + this.options.deletionGraceMs;
  }
}
