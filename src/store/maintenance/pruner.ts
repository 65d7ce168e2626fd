import type { Logger } from "pino";
import { formatSize } from "../../core/formats/size.js";
import { Loop, pause } from "../../core/runtime/loop.js";
import type { Position } from "../log/history.js";
import type { Expiring, Maintenance } from "./maintenance.js";

export interface PrunerOptions {
  readonly store: Maintenance;
  readonly retentionMs: number;
  /** Whether this replica is the one that prunes. */
  readonly active: () => boolean;
  readonly log: Logger;
}

/** History is pruned from the first of these shares of the limit down to the second. */
const SHED_ABOVE = 0.8;
const SHED_DOWN_TO = 0.75;
const WARN_EVERY_MS = 3_600_000;

/** Removes what is past its retention. Streams take turns, so that a large one does not hold up the rest. */
export function retentionLoop({ store, retentionMs, active, log }: PrunerOptions): Loop {
  const restUntil = new Map<string, number>();
  const idOf = ({ key, state }: Expiring): string => `${key} ${state}`;
  const step = async (signal: AbortSignal): Promise<void> => {
    if (!active()) return;
    for (const [id, until] of restUntil) if (until <= Date.now()) restUntil.delete(id);
    const streams = (await store.expiring(retentionMs, Date.now())).filter((stream) => !restUntil.has(idOf(stream)));
    const queue = streams.map((stream): { stream: Expiring; after?: Position; kept: number } => ({ stream, kept: 0 }));
    for (let turn = queue.shift(); turn && active() && !signal.aborted; turn = queue.shift()) {
      const { kept, next } = await store.expire(turn.stream, turn.after, Date.now());
      if (next) queue.push({ stream: turn.stream, after: next, kept: turn.kept + kept });
      // A backlog that was drained late has to be read past each time, so the longer it is, the less often.
      else restUntil.set(idOf(turn.stream), Date.now() + turn.kept + kept);
      await pause(1, signal);
    }
    while (active() && !signal.aborted && (await store.sweep(retentionMs, Date.now()))) await pause(1, signal);
  };
  return new Loop({ name: "pruning the log", log, intervalMs: 5000, step });
}

/** Measures the store, and gives up the oldest history early when room runs short. */
export function sizeLoop({ store, active, log }: PrunerOptions): Loop {
  let shedding = false;
  let warnedAt = 0;
  const step = async (): Promise<number | undefined> => {
    const { usedBytes, limitBytes } = await store.usage();
    if (limitBytes === undefined) return undefined;
    shedding =
      active() && usedBytes > limitBytes * (shedding ? SHED_DOWN_TO : SHED_ABOVE) && (await store.pruneOldest());
    if (shedding && Date.now() > warnedAt + WARN_EVERY_MS) {
      warnedAt = Date.now();
      log.warn(
        { limit: formatSize(limitBytes) },
        "the store is nearly full, so history is pruned before its retention ends",
      );
    }
    return shedding ? 0 : 250;
  };
  return new Loop({ name: "measuring the store", log, intervalMs: 10_000, step });
}
