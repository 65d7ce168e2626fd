// What the portal writes is in force on this replica before the write is answered, and on every other before that one
// next reads or publishes for the namespace. For the others, the writer leaves the version of its write in the store.
// A watch brings a kind's changes in the order of their versions, so a replica whose watch has come that far has them all.
import { pause } from "../../core/runtime/loop.js";
import { tryLater } from "../../core/runtime/problem.js";
import {
  type ResourceType,
  SECRET,
  WEBHOOK_CUSTOMER,
  WEBHOOK_ENDPOINT,
  WEBHOOK_EVENT_TYPE,
} from "../../resources/kinds.js";
import type { Resource } from "../../resources/object.js";
import { isPortalMade, type Notes, PORTAL_LABEL, PORTAL_NOTES } from "../../resources/portal.js";
import type { Store } from "../../store/store.js";
import { type Cluster, Conflict } from "../cluster/cluster.js";

export interface WriterOptions {
  readonly cluster: Cluster;
  readonly store: Store;
  /** Whether another process may be using the store. */
  readonly isShared: boolean;
  /** Each resolves once what its cache holds now has been reconciled. */
  readonly loops: readonly { flush(signal: AbortSignal): Promise<void> }[];
}

const KINDS = [SECRET, WEBHOOK_CUSTOMER, WEBHOOK_ENDPOINT, WEBHOOK_EVENT_TYPE];

/** A mark has to go in the end, since a restored etcd never comes to its version. */
const MARK_MS = 60_000;
const WAIT_MS = 10_000;
const CONFLICT_MS = 3000;

/** Argo CD and Flux prune only what they have applied. These hold even if someone labels a whole namespace as theirs. */
const NOT_FROM_GIT = {
  "argocd.argoproj.io/sync-options": "Prune=false,Delete=false",
  "argocd.argoproj.io/compare-options": "IgnoreExtraneous",
  "kustomize.toolkit.fluxcd.io/prune": "disabled",
};

/** The resource, marked as the portal's. */
export function portalMade<T extends Resource>(resource: T, notes?: Notes): T {
  const { labels, annotations } = resource.metadata;
  const metadata = {
    ...resource.metadata,
    labels: { ...labels, [PORTAL_LABEL]: "true" },
    annotations: { ...annotations, ...NOT_FROM_GIT, ...(notes && { [PORTAL_NOTES]: JSON.stringify(notes) }) },
  };
  return { ...resource, metadata };
}

export class PortalWriter {
  /** The look at the marks that has not begun yet. Callers cannot share one that has. */
  private readonly nextLook = new Map<string, Promise<void>>();
  private readonly looking = new Map<string, Promise<void>>();
  private readonly turns = new Map<string, Promise<unknown>>();

  constructor(private readonly options: WriterOptions) {}

  /** Creates the resource, or replaces it if it has a version. */
  async save(type: ResourceType, resource: Resource): Promise<void> {
    if (!isPortalMade(resource)) throw new Error(`the portal may not write this ${type.kind}`);
    await this.settle(type, resource, await this.options.cluster.save(type, resource));
  }

  async remove(type: ResourceType, resource: Resource): Promise<void> {
    if (!isPortalMade(resource)) throw new Error(`the portal may not delete this ${type.kind}`);
    await this.settle(type, resource, await this.options.cluster.remove(type, resource));
  }

  /** Runs `work` after the others of this `subject`, and again on what is current if someone else has written first. */
  inTurn<T>(subject: string, work: () => Promise<T>): Promise<T> {
    const retrying = async (): Promise<T> => {
      for (const deadline = Date.now() + CONFLICT_MS; ; await pause(25)) {
        try {
          return await work();
        } catch (error) {
          if (!(error instanceof Conflict) || Date.now() > deadline) throw error;
        }
      }
    };
    const turn = (this.turns.get(subject) ?? Promise.resolve()).then(retrying, retrying);
    this.turns.set(subject, turn);
    return turn.finally(() => this.turns.get(subject) === turn && this.turns.delete(subject));
  }

  /** Resolves once every write that any replica has answered for this namespace is in force here. */
  catchUp(namespace: string): Promise<void> | undefined {
    if (!this.options.isShared) return undefined;
    const begin = (): Promise<void> => {
      this.nextLook.delete(namespace);
      const look = this.look(namespace);
      this.looking.set(namespace, look);
      return look;
    };
    const next = this.nextLook.get(namespace) ?? (this.looking.get(namespace) ?? Promise.resolve()).then(begin, begin);
    this.nextLook.set(namespace, next);
    return next;
  }

  private async look(namespace: string): Promise<void> {
    const marks = await this.options.store.records({ owner: `written ${namespace}` }, Date.now());
    const versions = marks.flatMap(({ key, value }) => {
      const type = KINDS.find(({ plural }) => key.endsWith(` ${plural}`));
      return type ? [[type, Number(value)] as const] : [];
    });
    if (versions.length > 0) await this.reach(namespace, versions);
  }

  private async settle(type: ResourceType, { metadata: { namespace = "" } }: Resource, version: number): Promise<void> {
    const [owner, now] = [`written ${namespace}`, Date.now()];
    const mark = {
      key: `${owner} ${type.plural}`,
      owner,
      expiresAt: now + MARK_MS,
      value: `${version}`.padStart(20, "0"),
    };
    if (this.options.isShared) await this.options.store.putRecord(mark, "greater", now);
    await this.reach(namespace, [[type, version]]);
  }

  private async reach(namespace: string, versions: readonly (readonly [ResourceType, number])[]): Promise<void> {
    const { cluster, loops } = this.options;
    const signal = AbortSignal.timeout(WAIT_MS);
    const isBehind = (): boolean => versions.some(([type, version]) => !cluster.hasSeen(type, namespace, version));
    while (isBehind() && !signal.aborted) await pause(2);
    for (const loop of loops) await loop.flush(signal);
    if (signal.aborted) throw tryLater(503, "this replica has not caught up with the latest change to customers yet");
  }
}
