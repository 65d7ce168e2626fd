import { performance } from "node:perf_hooks";
import { eventScope } from "../core/expressions/scopes.js";
import { plural } from "../core/formats/text.js";
import { type EndpointKey, splitKey } from "../core/model/delivery.js";
import { originOf } from "../core/model/event.js";
import { whyNotFor } from "../core/model/subscription.js";
import { pause } from "../core/runtime/loop.js";
import { Problem } from "../core/runtime/problem.js";
import { applyFilter } from "../endpoints/filter.js";
import { isAbout } from "../endpoints/own-events.js";
import type { EndpointTable } from "../endpoints/table.js";
import type { BackfillProgress, DeliveryFilter, Position, RepairStep } from "../store/log/history.js";
import type { Store } from "../store/store.js";

export interface BackfillOptions {
  readonly store: Store;
  readonly table: EndpointTable;
  /** How many events have been published to this replica so far. */
  readonly published: () => number;
  readonly wake: (key: EndpointKey) => void;
}

export interface BackfillRequest extends Omit<DeliveryFilter, "state"> {
  readonly until: number;
  readonly leftOut?: boolean;
  readonly dryRun?: boolean;
  readonly after?: Position;
}

/** Events that were not sent although their owner may expect it, by the cause. */
export interface PassedOver {
  leftOut: number;
  untraced: number;
  filterErrors: number;
  lastError?: string;
}

export const nothingPassedOver = (): PassedOver => ({ leftOut: 0, untraced: 0, filterErrors: 0 });

export function explainPassedOver(name: string, { leftOut, untraced, filterErrors, lastError }: PassedOver): string[] {
  const causes: [number, string][] = [
    [filterErrors, `${lastError}`],
    [leftOut, "a source's filter had failed; to send those too, give leftOut (--left-out)"],
    [untraced, "an earlier release has pruned deliveries without noting to whom they went"],
  ];
  return causes.flatMap(([count, cause]) =>
    count > 0 ? `${name} did not get ${plural(count, "event")}: ${cause}` : [],
  );
}

/** While publishers keep the process busy, a backfill makes one delivery for this many of their events. */
const EVENTS_PER_DELIVERY = 20;
const BUSY = 0.35;
const GLANCE_MS = 20;
const LONGEST_WAIT_MS = 2000;

/** Gives endpoints the kept events that they match now, and were never given. */
export class Backfill {
  constructor(private readonly options: BackfillOptions) {}

  /** One bounded step. With `progress`, the store notes how far it has come, in the same commit. */
  async step(
    key: EndpointKey,
    request: BackfillRequest,
    passedOver: PassedOver,
    progress?: BackfillProgress,
  ): Promise<RepairStep> {
    const { store, table, published, wake } = this.options;
    const { subscription, filter } = table.get(key) ?? {};
    if (!subscription || filter === "broken")
      throw new Problem(
        409,
        `the spec.eventTypes or spec.filter of ${splitKey(key).name} cannot be read; its status says why`,
      );
    const before = published();
    const { eventTypes } = subscription;
    const { customer = subscription.customer } = request;
    const missed = await store.missed(key, { ...request, customer, eventTypes, withData: filter !== undefined });
    passedOver.leftOut += missed.leftOut;
    passedOver.untraced += missed.untraced;
    const seqs: number[] = [];
    for (const event of missed.events) {
      if (
        isAbout(event, key) ||
        whyNotFor(subscription, event) ||
        !table.selectsNamespace(subscription, originOf(event))
      )
        continue;
      while (filter?.restMs()) await pause(filter.restMs());
      const result = applyFilter(filter, eventScope(event));
      if (result.kind === "match") seqs.push(event.seq);
      else if (result.failed)
        [passedOver.filterErrors, passedOver.lastError] = [passedOver.filterErrors + 1, result.reason];
    }
    const { next } = missed;
    const writes = !request.dryRun && (seqs.length > 0 || progress !== undefined);
    const count = writes
      ? await store.backfill(key, seqs, Date.now(), progress && { ...progress, after: next })
      : seqs.length;
    if (count === undefined)
      throw new Problem(
        429,
        `${splitKey(key).name} is at --max-backlog; ask again when it has sent some, and the backfill goes on`,
      );
    if (writes && count > 0) wake(key);
    // Reading costs something too, though far less than sending.
    if (next) await this.giveWay(before, Math.max(writes ? count : 0, 25));
    return { count, next };
  }

  private async giveWay(publishedBefore: number, made: number): Promise<void> {
    const { published } = this.options;
    const deadline = performance.now() + LONGEST_WAIT_MS;
    if (published() === publishedBefore) return;
    while (published() - publishedBefore < EVENTS_PER_DELIVERY * made && performance.now() < deadline) {
      const mark = performance.eventLoopUtilization();
      await pause(GLANCE_MS);
      if (performance.eventLoopUtilization(mark).utilization < BUSY) return;
    }
  }
}
