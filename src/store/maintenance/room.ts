// Decides whether there is room for new events. It goes by the last measurement, plus what has been let in since, so a
// burst cannot slip through between two measurements. That errs towards full, so before it refuses anyone it measures
// again, and prunes what history it may. Only new events are refused: results are stored, since delivering makes room.

import { formatSize } from "../../core/formats/size.js";
import { quote } from "../../core/formats/text.js";
import { type EndpointKey, splitKey } from "../../core/model/delivery.js";
import { OWN_SOURCE } from "../../core/model/event.js";
import type { Database } from "../database.js";
import { storedBytes, type TimedSubmission, weightOf } from "../queue/accept.js";
import { StoreUnavailable } from "../store.js";
import { type Holdings, readHoldings } from "./holdings.js";
import type { OverShare, Usage } from "./maintenance.js";
import { pruneOldest } from "./prune.js";
import { Backlogs, fairShare, type Holder, pruningTarget } from "./shares.js";

interface Claim extends Holder {
  bytes: number;
}

/** Below this part of the limit, no backlog is worth looking at. */
const NEGLIGIBLE = 1 / 16;

/** Looking at holdings takes at most one part in this many of the store's time. */
const REST = { usually: 100, whenTight: 20 };

/** A holder that has been refused is let in again only below this part of its share, so that its status does not flap. */
const READMITTED_BELOW = 0.95;

/** How long a refusal is reported, if it was of something so large that the backlog itself is within its share. */
const REPORTED_MS = 30_000;

const MOST_PRUNING_STEPS = 20;

const NO_HOLDINGS: Holdings = { pending: [], namespaces: [], withUnmatched: new Set(), scale: 1 };

const idOf = ({ namespace, customer = "" }: Holder): string => `${namespace}/${customer}`;

/** What these events add to each backlog. Cluster endpoints are the namespace "". */
function claimsOf(submissions: readonly TimedSubmission[]): Claim[] {
  const claims: Claim[] = [];
  for (const submission of submissions) {
    const bytes = weightOf(submission);
    for (const { endpoint, customer } of submission.targets) {
      const namespace = endpoint.startsWith("/") ? "" : submission.event.namespace;
      const claim = claims.findLast((each) => each.namespace === namespace && each.customer === customer);
      if (claim) claim.bytes += bytes;
      else claims.push({ namespace, customer, bytes });
    }
  }
  return claims;
}

export class Room {
  private usedBytes = 0;
  private limitBytes: number | undefined;
  private holdings = NO_HOLDINGS;
  private held = new Backlogs();
  /** Let in, and not yet committed; committed since `held` was read; and committed while it is being read. */
  private readonly coming = new Backlogs();
  private added = new Backlogs();
  private addedBefore = new Backlogs();
  private lookedAt = 0;
  private lookMs = 0;
  private over = new Map<string, OverShare>();
  private readonly refusedAt = new Map<string, number>();
  private measuring: Promise<Usage> | undefined;
  private pruning: Promise<boolean> | undefined;
  private clearing: Promise<void> | undefined;
  /** Whether anything has been let in since the last attempt to make room. */
  private changed = true;

  constructor(
    private readonly db: Database,
    private readonly maxStoreSize: number | undefined,
  ) {}

  /** Runs `store` if there is room, and throws `StoreUnavailable` if not. */
  async admit<T>(submissions: readonly TimedSubmission[], store: () => Promise<T>, isWatch = false): Promise<T> {
    if (this.limitBytes === undefined) return store();
    const claims = claimsOf(submissions);
    const bytes = submissions.reduce((sum, submission) => sum + storedBytes(submission), 0);
    // Notices and Kubernetes Events share one queue, so refusing one namespace's would hold up everyone's.
    const checked = submissions.every(({ event }) => event.source?.startsWith(OWN_SOURCE)) && !isWatch ? [] : claims;
    const objection = (): Claim | "full" | undefined =>
      checked.find((claim) => this.isOverShare(claim)) ??
      (this.usedBytes + bytes > (this.limitBytes ?? 0) ? "full" : undefined);

    let found = objection();
    for (let tries = 0; found && tries < 3 && (found === "full" || !this.over.has(idOf(found))); tries++) {
      if (!this.changed && !this.clearing) break;
      this.clearing ??= this.makeRoom(bytes).finally(() => (this.clearing = undefined));
      await this.clearing;
      found = objection();
    }
    if (found) throw this.refusal(found);

    this.usedBytes += bytes;
    this.changed = true;
    for (const claim of claims) this.coming.add(claim, claim.bytes);
    try {
      return await store();
    } finally {
      for (const claim of claims) {
        this.coming.add(claim, -claim.bytes);
        this.added.add(claim, claim.bytes);
      }
    }
  }

  /** Measurements that overlap share one answer. */
  measure(holdingsToo = false): Promise<Usage> {
    this.measuring ??= this.read(holdingsToo).finally(() => (this.measuring = undefined));
    return this.measuring;
  }

  /**
   * One step, in the namespace that holds most and has any history. Resolves to false if there is nothing that should go.
   * `bytes` is the size of what waits for room. Steps that overlap are one step.
   */
  prune(bytes = 0): Promise<boolean> {
    this.pruning ??= this.pruneOnce(bytes).finally(() => (this.pruning = undefined));
    return this.pruning;
  }

  private async pruneOnce(bytes: number): Promise<boolean> {
    if (this.holdings === NO_HOLDINGS || this.isDue(REST.whenTight)) await this.readHoldings();
    const pruned = await pruneOldest(this.db, this.holdings, false);
    if (pruned !== "failed are next") return pruned;
    // By older figures, a backlog that has just grown would look like history.
    const usedBytes = await this.readHoldings();
    const isInTheWay =
      this.limitBytes === undefined || usedBytes > pruningTarget(this.limitBytes, this.held.total, bytes);
    return isInTheWay && (await pruneOldest(this.db, this.holdings, true)) === true;
  }

  private isDue(rest: number): boolean {
    return performance.now() > this.lookedAt + rest * this.lookMs;
  }

  private async read(holdingsToo: boolean): Promise<Usage> {
    const { usedBytes, limitBytes: room } = await this.db.usage();
    const limits = [room, this.maxStoreSize].filter((limit) => limit !== undefined);
    const limitBytes = limits.length > 0 ? Math.min(...limits) : undefined;
    [this.usedBytes, this.limitBytes] = [usedBytes, limitBytes];
    if (limitBytes === undefined || (usedBytes < limitBytes * NEGLIGIBLE && !holdingsToo)) {
      [this.holdings, this.held, this.added, this.over] = [NO_HOLDINGS, new Backlogs(), new Backlogs(), new Map()];
    } else {
      const isTight = this.held.total + this.added.total > limitBytes * NEGLIGIBLE;
      if (holdingsToo || this.isDue(isTight ? REST.whenTight : REST.usually)) await this.readHoldings();
    }
    return { usedBytes, limitBytes, pendingBytes: this.held.total, overShare: [...this.over.values()] };
  }

  /** Resolves to the size of the store that the holdings were scaled to. */
  private async readHoldings(): Promise<number> {
    [this.addedBefore, this.added] = [this.added, new Backlogs()];
    const { usedBytes } = await this.db.usage();
    this.holdings = await this.db.read(async (sql) => {
      const start = performance.now();
      const holdings = await readHoldings(sql, usedBytes);
      [this.lookedAt, this.lookMs] = [performance.now(), performance.now() - start];
      return holdings;
    });
    [this.held, this.addedBefore] = [new Backlogs(), new Backlogs()];
    const holders = new Map<string, Holder & { readonly endpoints: EndpointKey[] }>();
    for (const { key, customer, bytes } of this.holdings.pending) {
      const id = idOf({ namespace: splitKey(key).namespace, customer });
      const holder = holders.get(id) ?? { namespace: splitKey(key).namespace, customer, endpoints: [] };
      holders.set(id, holder);
      holder.endpoints.push(key);
      this.held.add(holder, bytes);
    }

    const { held, limitBytes = Number.POSITIVE_INFINITY } = this;
    for (const [id, at] of this.refusedAt) if (Date.now() > at + REPORTED_MS) this.refusedAt.delete(id);
    const isOver = ([id, holder]: [string, Holder]): boolean => {
      const share = fairShare(limitBytes, held.of(holder), held.ofNamespace(holder.namespace), held.total);
      const part = this.over.has(id) ? READMITTED_BELOW : 1;
      return holder.namespace !== "" && held.of(holder) > share * (this.refusedAt.has(id) ? 0.5 : part);
    };
    this.over = new Map([...holders].filter(isOver));
    return usedBytes;
  }

  /** A namespace with no backlog is never over its share. Nor is a cluster endpoint, since that would stop every tenant. */
  private isOverShare(claim: Claim): boolean {
    const { held, coming, added, addedBefore, holdings, limitBytes = 0 } = this;
    if (claim.namespace === "") return false;
    const recent = coming.total + added.total + addedBefore.total + claim.bytes;
    if (held.total + recent * holdings.scale < limitBytes / 2) return false;
    const now = (read: (backlogs: Backlogs) => number, more = claim.bytes): number =>
      read(held) + (read(coming) + read(added) + read(addedBefore) + more) * holdings.scale;
    const inNamespace = (backlogs: Backlogs): number => backlogs.ofNamespace(claim.namespace);
    if (now(inNamespace, 0) === 0) return false;
    const own = now((backlogs) => backlogs.of(claim));
    const share = fairShare(
      limitBytes,
      own,
      now(inNamespace),
      now(({ total }) => total),
    );
    return own > share * (this.over.has(idOf(claim)) ? READMITTED_BELOW : 1);
  }

  private async makeRoom(bytes: number): Promise<void> {
    this.changed = false;
    await this.measuring;
    let { usedBytes, limitBytes = 0, pendingBytes } = await this.measure(true);
    const target = pruningTarget(limitBytes, pendingBytes, bytes);
    for (let steps = 0; usedBytes > target && steps < MOST_PRUNING_STEPS && (await this.prune(bytes)); steps++)
      ({ usedBytes } = await this.measure());
  }

  private refusal(cause: Claim | "full"): StoreUnavailable {
    if (cause === "full")
      return new StoreUnavailable(
        `the store is full at ${formatSize(this.limitBytes ?? 0)}; deliver or cancel what is pending, or give it more room (--max-store-size, or its volume)`,
      );
    this.refusedAt.set(idOf(cause), Date.now());
    const whose = `${cause.customer === undefined ? "" : `the customer ${quote(cause.customer)} in `}namespace "${cause.namespace}"`;
    return new StoreUnavailable(
      `the store is full for ${whose}, whose pending deliveries have used up its share; deliver or cancel them, or give the store more room (--max-store-size, or its volume)`,
    );
  }
}
