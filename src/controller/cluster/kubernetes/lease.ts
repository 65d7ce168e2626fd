// The leader trusts its Lease for less time than the others wait before they take it, so two replicas never lead at once.
// Without that margin, one that had been paused could write an old status over its successor's.
import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { Logger } from "pino";
import { microTime } from "../../../core/formats/time.js";
import { messageOf } from "../../../core/runtime/errors.js";
import { Loop } from "../../../core/runtime/loop.js";
import type { ResourceType } from "../../../resources/kinds.js";
import type { Election } from "../cluster.js";
import { type Api, ApiError, resourcePath } from "./api.js";

const LEASE: ResourceType = { apiVersion: "coordination.k8s.io/v1", kind: "Lease", plural: "leases", namespaced: true };

interface Lease {
  readonly metadata: { readonly name: string; readonly resourceVersion?: string };
  readonly spec?: {
    readonly holderIdentity?: string;
    readonly acquireTime?: string;
    readonly renewTime?: string;
    readonly leaseDurationSeconds?: number;
    readonly leaseTransitions?: number;
  };
}

const DURATION_MS = 15_000;
/** The holder stops well before anyone else may start. */
const TRUSTED_MS = 10_000;
const RENEW_MS = 2000;
const ASK_MS = 1000;
const CALL_MS = 3000;

/** Leader election on a Lease. Each replica times what it sees by its own clock, so clocks need not agree. */
export class LeaseElection implements Election {
  private readonly identity = `${hostname()}_${randomBytes(4).toString("hex")}`;
  private renewedAt = Number.NEGATIVE_INFINITY;
  private seen = { version: "", at: 0 };
  private failing = false;
  private isFit = (): boolean => true;
  private readonly loop: Loop;

  constructor(
    private readonly api: Api,
    private readonly namespace: string,
    private readonly name: string,
    private readonly log: Logger,
  ) {
    this.loop = new Loop({ name: "electing a leader", log, intervalMs: RENEW_MS, step: () => this.step() });
  }

  get leading(): boolean {
    return performance.now() < this.renewedAt + TRUSTED_MS;
  }

  start(isFit: () => boolean): void {
    this.isFit = isFit;
    this.loop.start();
  }

  async resign(): Promise<void> {
    await this.loop.stop();
    await this.stepDown();
  }

  private async stepDown(): Promise<void> {
    this.renewedAt = Number.NEGATIVE_INFINITY;
    const lease = await this.read().catch(() => undefined);
    if (lease?.spec?.holderIdentity === this.identity)
      await this.write({ ...lease, spec: { ...lease.spec, holderIdentity: "" } }).catch(() => {});
  }

  private async step(): Promise<number> {
    try {
      if (this.isFit()) await this.contend();
      else if (this.leading) {
        this.log.warn("giving up the Lease, because the store cannot be reached");
        await this.stepDown();
      }
      this.failing = false;
    } catch (error) {
      const overtaken = error instanceof ApiError && error.status === 409;
      if (!overtaken && !this.failing)
        this.log.warn({ lease: this.name, error: messageOf(error) }, "cannot reach the Lease");
      this.failing = !overtaken;
    }
    return this.leading && !this.failing ? RENEW_MS : ASK_MS;
  }

  private async contend(): Promise<void> {
    const lease = await this.read();
    const { holderIdentity, acquireTime, leaseTransitions = -1 } = lease.spec ?? {};
    const { resourceVersion: version = "" } = lease.metadata;
    if (version !== this.seen.version) this.seen = { version, at: performance.now() };
    const ours = holderIdentity === this.identity;
    if (!ours) this.renewedAt = Number.NEGATIVE_INFINITY;
    if (!ours && holderIdentity && performance.now() < this.seen.at + DURATION_MS) return;
    const [sentAt, now] = [performance.now(), microTime(Date.now())];
    await this.write({
      ...lease,
      spec: {
        holderIdentity: this.identity,
        leaseDurationSeconds: DURATION_MS / 1000,
        acquireTime: ours ? acquireTime : now,
        renewTime: now,
        leaseTransitions: leaseTransitions + (ours ? 0 : 1),
      },
    });
    if (!this.leading) this.log.info({ identity: this.identity }, "leading");
    this.renewedAt = sentAt;
  }

  private read(): Promise<Lease> {
    return this.api
      .json<Lease>("GET", resourcePath(LEASE, this.namespace, this.name), { silenceMs: CALL_MS })
      .catch((error: unknown) => {
        if (error instanceof ApiError && error.status === 404) return { metadata: { name: this.name } };
        throw error;
      });
  }

  private write(lease: Lease): Promise<unknown> {
    const exists = lease.metadata.resourceVersion !== undefined;
    const body = { ...lease, apiVersion: LEASE.apiVersion, kind: LEASE.kind };
    return this.api.json(exists ? "PUT" : "POST", resourcePath(LEASE, this.namespace, exists ? this.name : undefined), {
      body,
      silenceMs: CALL_MS,
    });
  }
}
