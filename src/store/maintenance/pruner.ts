import type { Logger } from "pino";
import { formatSize } from "../../core/formats/size.js";
import { Loop, pause } from "../../core/runtime/loop.js";
import type { Position } from "../log/history.js";
import type { Expiring, Maintenance, Usage } from "./maintenance.js";
import { historyMarks } from "./shares.js";

export interface PrunerOptions {
  readonly store: Maintenance;
  readonly retentionMs: number;
  /** Whether this replica is the one that prunes. */
  readonly active: () => boolean;
  readonly onUsage?: (usage: Usage) => void;
  readonly log: Logger;
}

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
export function sizeLoop({ store, active, onUsage, log }: PrunerOptions): Loop {
  let shedding = false;
  let warnedAt = 0;
  const step = async (): Promise<number | undefined> => {
    const usage = await store.usage();
    onUsage?.(usage);
    const { usedBytes, limitBytes, pendingBytes } = usage;
    if (limitBytes === undefined) return undefined;
    const [above, downTo] = historyMarks(limitBytes, pendingBytes);
    shedding = active() && usedBytes > (shedding ? downTo : above) && (await store.pruneOldest());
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

const PROGRESS_EVERY_MS = 10_000;

/** The part of a migration that has to touch every delivery. It runs beside the traffic, and takes a third of the store's time. */
export function weighingLoop({ store, active, log }: PrunerOptions): Loop {
  const step = async (signal: AbortSignal): Promise<number> => {
    if (!active()) return 250;
    const total = await store.unweighed();
    let [done, loggedAt] = [0, 0];
    while (done < total && active() && !signal.aborted) {
      const start = Date.now();
      const count = await store.weigh();
      if (count === 0) break;
      done += count;
      if (done >= total || Date.now() > loggedAt + PROGRESS_EVERY_MS) {
        loggedAt = Date.now();
        log.info({ done: Math.min(done, total), total }, "measuring the deliveries of an earlier release");
      }
      await pause(2 * (Date.now() - start), signal);
    }
    return 10_000;
  };
  return new Loop({ name: "measuring old deliveries", log, intervalMs: 10_000, step });
}
