import { createHash } from "node:crypto";
import { durationMs } from "../../core/formats/duration.js";
import type { Declaration, Declaring } from "../../core/model/declaration.js";
import { type EndpointKey, isClusterKey, splitKey } from "../../core/model/delivery.js";
import { Loop } from "../../core/runtime/loop.js";
import { generateKey } from "../../core/signing/keys.js";
import { type Resolved, resolveEndpoint, withSince } from "../../endpoints/resolve.js";
import type { OperatorRules } from "../../endpoints/sender.js";
import { CLUSTER_WEBHOOK_ENDPOINT, type ResourceType, WEBHOOK_ENDPOINT } from "../../resources/kinds.js";
import type { Resource } from "../../resources/object.js";
import { ResourceCache } from "../cluster/cache.js";
import { type ControllerOptions, isEdit } from "../reconcile-loop.js";
import type { KeyGenerator } from "../secrets/key-generator.js";
import type { Secrets } from "../secrets/secrets.js";
import type { Planner } from "../status/status-writer.js";
import { type DeletionOptions, Deletions } from "./deletions.js";
import { leftovers, type Requests } from "./requests.js";
import { endpointStatus, phaseEvent } from "./status.js";

export interface EndpointControllerOptions extends DeletionOptions, ControllerOptions {
  /** The operator's own, where cluster endpoints keep their Secrets. */
  readonly home: string;
  readonly rules: OperatorRules;
  readonly requests: Requests;
  readonly secrets: Secrets;
  readonly keyGenerator: KeyGenerator;
}

/** Endpoints per round, so that a relist of thousands leaves room for traffic between rounds. */
const ROUND = 200;

export function endpointKind(key: EndpointKey): ResourceType {
  return isClusterKey(key) ? CLUSTER_WEBHOOK_ENDPOINT : WEBHOOK_ENDPOINT;
}

/** Keeps the endpoint table and the store in step with the resources. It queues keys, and reads the present. */
export class EndpointController {
  private readonly local = new ResourceCache();
  private readonly clusterWide = new ResourceCache();
  private readonly resolved = new Map<EndpointKey, Resolved>();
  private readonly dirty = new Set<EndpointKey>();
  private readonly deletions: Deletions;
  /** Keys that must be reconciled before an event can be matched. Undefined until the caches are synced. */
  private unseen: Set<EndpointKey> | undefined;
  private reconciling: ReadonlySet<EndpointKey> = new Set();
  /** Whether the store has been told of every endpoint since this replica began to lead. */
  private term: "none" | "starting" | "running" = "none";
  readonly loop: Loop;

  constructor(private readonly options: EndpointControllerOptions) {
    this.deletions = new Deletions(options);
    this.loop = new Loop({ name: "reconciling endpoints", log: options.log, intervalMs: 250, step: () => this.step() });
    const { cluster, namespaces, statusWriter } = options;
    for (const cache of [this.local, this.clusterWide]) {
      cache.onChange((key, current, previous) =>
        isEdit(current, previous) ? this.touch(key) : statusWriter.queue(this.plan, key, "urgent"),
      );
    }
    cluster.watch(WEBHOOK_ENDPOINT, this.local, { namespaces });
    // An operator for some namespaces has no right to read cluster endpoints, and is not the only one who would serve them.
    if (namespaces.length === 0) cluster.watch(CLUSTER_WEBHOOK_ENDPOINT, this.clusterWide, { namespaces });
    else this.clusterWide.synced = true;
  }

  get synced(): boolean {
    return this.unseen?.size === 0;
  }

  get inCharge(): boolean {
    return this.term === "running" && this.options.leads();
  }

  /** The store has news of this endpoint. */
  countsChanged(key: EndpointKey): void {
    if (this.resolved.has(key)) this.options.statusWriter.queue(this.plan, key, "routine");
    // Another replica may have added a delivery to an endpoint that is gone.
    else if (this.inCharge && this.isOurs(key) && !this.deletions.has(key)) this.touch(key);
  }

  has(key: EndpointKey): boolean {
    return this.resource(key) !== undefined;
  }

  /** What each endpoint's spec and Secrets came to. */
  all(): ReadonlyMap<EndpointKey, Resolved> {
    return this.resolved;
  }

  keysIn(namespace: string): EndpointKey[] {
    return (namespace === "" ? this.clusterWide : this.local)
      .keys()
      .filter((key) => key.startsWith(`${namespace}/`))
      .sort();
  }

  /** These resources, with their status as of now and not as last written. */
  async describe(keys: readonly EndpointKey[]): Promise<Resource[]> {
    const records = new Map((await this.options.store.endpoints(keys)).map((record) => [record.key, record]));
    return keys.flatMap((key) => {
      const resource = this.resource(key);
      const resolved = this.settled(key);
      if (!resource) return [];
      return resolved
        ? { ...resource, status: endpointStatus(resource, resolved, records.get(key), Date.now()) }
        : resource;
    });
  }

  private readonly plan: Planner = async (key) => {
    const [record] = await this.options.store.endpoints([key]);
    const resource = this.resource(key);
    const resolved = this.settled(key);
    if (!resource || !resolved) return undefined;
    const status = endpointStatus(resource, resolved, record, Date.now());
    return { type: endpointKind(key), resource, status, event: phaseEvent(resource.status, status) };
  };

  /** What the present version of the resource came to, if that is known and worth reporting. */
  private settled(key: EndpointKey): Resolved | undefined {
    const resolved = this.resolved.get(key);
    if (!resolved || this.dirty.has(key) || this.reconciling.has(key)) return undefined;
    return this.options.keyGenerator.explain(key, resolved);
  }

  private resource(key: EndpointKey): Resource | undefined {
    return (isClusterKey(key) ? this.clusterWide : this.local).get(key);
  }

  private secretsNamespace(key: EndpointKey): string {
    return splitKey(key).namespace || this.options.home;
  }

  /** Other namespaces' endpoints are not this operator's to judge. */
  private isOurs(key: EndpointKey): boolean {
    const { namespaces } = this.options;
    return namespaces.length === 0 || namespaces.includes(splitKey(key).namespace);
  }

  private touch(key: EndpointKey): void {
    this.dirty.add(key);
    this.loop.wake();
  }

  private async step(): Promise<number | undefined> {
    const { secrets, store, leads } = this.options;
    if (!this.local.synced || !this.clusterWide.synced || !secrets.cache.synced) return 20;
    const leading = leads();
    if (!leading) this.term = "none";
    if (!this.unseen || (leading && this.term === "none")) {
      // Those deleted while no operator ran are known only to the store.
      const stored = (await store.versions("all")).map(({ key }) => key).filter((key) => this.isOurs(key));
      for (const key of [...stored, ...this.resolved.keys(), ...this.deletions.keys()]) this.dirty.add(key);
      this.unseen ??= new Set(this.dirty);
      if (leading) this.term = "starting";
    }
    await this.reconcileRound();
    if (this.term === "starting" && this.dirty.size === 0) this.term = "running";
    return (await this.deletions.step()) || this.dirty.size > 0 ? 0 : undefined;
  }

  private async reconcileRound(): Promise<void> {
    const { store, statusWriter, requests } = this.options;
    const keys: EndpointKey[] = [];
    for (const key of this.dirty) if (keys.push(key) === ROUND) break;
    if (keys.length === 0) return;
    const records = new Map((await store.endpoints(keys)).map((record) => [record.key, record]));
    const declarations = new Map<EndpointKey, Declaring>();
    for (const key of keys) {
      this.dirty.delete(key);
      this.unseen?.delete(key);
      const resource = this.resource(key);
      if (!resource) {
        this.forget(key);
        this.deletions.begin(key, records.get(key));
        continue;
      }
      const declaration = this.reconcile(key, resource, records.get(key)?.declaration);
      if (declaration) declarations.set(key, declaration);
    }
    this.reconciling = new Set(keys);
    try {
      if (this.options.leads()) await store.declare(declarations);
      else this.term = "none";
    } catch (error) {
      for (const key of keys) this.dirty.add(key);
      throw error;
    } finally {
      this.reconciling = new Set();
    }
    for (const key of keys) {
      const [resource, resolved] = [this.resource(key), this.resolved.get(key)];
      if (!resource || !resolved || this.dirty.has(key)) continue;
      statusWriter.queue(this.plan, key, "urgent");
      requests.consider({
        key,
        type: endpointKind(key),
        resource,
        resolved,
        secretsNamespace: this.secretsNamespace(key),
        onHandled: () => statusWriter.queue(this.plan, key, "urgent"),
      });
    }
  }

  private reconcile(key: EndpointKey, resource: Resource, stored: Declaration | undefined): Declaring | undefined {
    const { secrets, keyGenerator, rules, table } = this.options;
    const namespace = this.secretsNamespace(key);
    const resolved = resolveEndpoint(resource, secrets.in(namespace), rules, isClusterKey(key));
    const { spec, signingKey, sender } = resolved;
    const subscription = resolved.subscription
      ? withSince(resolved.subscription, stored?.subscription, resource, Date.now())
      : stored?.subscription;
    this.resolved.set(key, resolved);
    this.deletions.cancel(key);
    secrets.follow(key, namespace, resolved.secretNames, () => this.touch(key));
    keyGenerator.wish(
      key,
      spec && signingKey && !spec.signing.secretRef
        ? { namespace, name: signingKey.name, field: "signing", generate: () => generateKey(spec.signing.scheme) }
        : undefined,
    );
    if (!subscription) return undefined;
    table.set({ key, subscription, sender: spec?.suspend ? undefined : sender });
    const specHash = spec ? createHash("sha256").update(JSON.stringify(spec)).digest("base64") : stored?.specHash;
    const kept = spec
      ? { retentionMs: spec.retention ? durationMs(spec.retention) : undefined, emails: spec.notify?.emails }
      : stored;
    return {
      subscription,
      specHash,
      retentionMs: kept?.retentionMs,
      emails: kept?.emails,
      leftovers: leftovers(resource),
    };
  }

  private forget(key: EndpointKey): void {
    const { secrets, keyGenerator, statusWriter } = this.options;
    this.resolved.delete(key);
    this.options.requests.forget(key);
    secrets.unfollow(key);
    keyGenerator.wish(key, undefined);
    statusWriter.forget(this.plan, key);
  }
}
