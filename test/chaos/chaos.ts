import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Tools } from "../support/tools.js";
import { until } from "../support/wait.js";
import { FAULTS, type FaultName, possible } from "./faults.js";
import { type Findings, NAMES } from "./ledger.js";
import { Publishers } from "./publishers.js";
import { Stage, type StoreName } from "./stage.js";

export interface Plan {
  readonly store: StoreName;
  readonly events: number;
  /** How many, drawn by the seed so that every kind comes equally often; or which. */
  readonly faults: number | readonly FaultName[];
  readonly seed: number;
  readonly say?: (text: string) => void;
}

export interface Report extends Findings {
  readonly faults: readonly FaultName[];
  readonly longestTakeoverMs: number;
  readonly answers: Readonly<Record<number, number>>;
  /** Empty if every guarantee held. */
  readonly broken: readonly string[];
}

const TAKEOVER_LIMIT_MS = 30_000;

function seeded(seed: number): () => number {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

function draw(kinds: readonly FaultName[], count: number, random: () => number): FaultName[] {
  const all = Array.from({ length: count }, (_, i) => ({ name: kinds[i % kinds.length], place: random() }));
  return all.sort((a, b) => a.place - b.place).map(({ name }) => name);
}

/** Publishes through faults, and checks the ledger against what the receivers got and what status says. */
export async function chaos(
  tools: Tools,
  { store, events, faults: wanted, seed, say = () => {} }: Plan,
): Promise<Report> {
  const stage = new Stage();
  try {
    await stage.start(tools, store, typeof wanted === "number" ? wanted > 0 : wanted.includes("full-disk"));
    const { ledger } = stage;
    const kinds = (typeof wanted === "number" ? (Object.keys(FAULTS) as FaultName[]) : wanted).filter((name) =>
      possible(stage, name),
    );
    const faults = typeof wanted === "number" ? draw(kinds, wanted, seeded(seed)) : kinds;
    if (!stage.disk && faults.length > 0) say("No full disk in this run: mounting a small one takes root.");
    const publishers = stage.add(new Publishers(stage, seeded(seed + 1)));
    const takeovers = [0];
    const scene = { stage, publishers, random: seeded(seed + 2), covered: (ms: number) => takeovers.push(ms) };

    // A count that shrinks in status is an old replica writing over a newer one.
    const broken = new Set<string>();
    const highest: Record<string, number> = {};
    let watching = true;
    stage.defer(() => (watching = false));
    void (async () => {
      for (; watching; await delay(250)) {
        for (const [name, { delivered }] of Object.entries((await stage.status()) ?? {})) {
          if (delivered < highest[name]) broken.add(`the status of ${name} went back`);
          highest[name] = Math.max(delivered, highest[name] ?? 0);
        }
      }
    })();

    // Each fault has its share of the events, and strikes while those are being published.
    const strike = async (): Promise<void> => {
      for (const [i, name] of faults.entries()) {
        const share = Math.floor(events / (faults.length + 1));
        const before = Math.max(ledger.accepted.size, i * share);
        publishers.allowance += share;
        await until("some load", () => ledger.accepted.size >= before + share / 3, 180_000);
        say(`${i + 1}/${faults.length} ${name}, at ${ledger.accepted.size} events`);
        await FAULTS[name](scene);
      }
      publishers.allowance = events;
    };
    await Promise.all([publishers.run(events), strike()]);

    await stage.backfill();
    say("Waiting for the backlog, and for status.");
    const expected = Object.fromEntries(
      NAMES.map((name) => [name, { pending: 0, delivered: ledger.expected[name], failed: 0 }]),
    );
    const agrees = async (): Promise<boolean> => {
      const status = await stage.status();
      return NAMES.every((name) => isDeepStrictEqual({ ...status?.[name], ...expected[name] }, status?.[name]));
    };
    const stalled = (): boolean => Date.now() > Math.max(...Object.values(ledger.lastTakenAt)) + 40_000;
    await until("the end of the backlog", async () => (await agrees()) || stalled(), 1_200_000);
    if (!(await agrees()))
      broken.add(
        `status says ${JSON.stringify(await stage.status())}, and the ledger ${JSON.stringify(ledger.expected)}`,
      );

    const findings = ledger.findings();
    const longestTakeoverMs = Math.max(...takeovers);
    for (const name of ["lost", "outOfOrder", "altered"] as const)
      if (findings[name] > 0) broken.add(`${name}: ${findings[name]}`);
    if (faults.length === 0 && findings.duplicates > 0) broken.add(`${findings.duplicates} duplicates without a fault`);
    if (longestTakeoverMs > TAKEOVER_LIMIT_MS) broken.add(`a takeover took ${longestTakeoverMs} ms`);
    for (const status of publishers.answers.keys())
      if (![0, 202, 503].includes(status)) broken.add(`the sink answered ${status}`);
    for (const { child, logLines } of stage.replicas) {
      if (!child.running) broken.add(`a replica has died: ${child.output.slice(-1000)}`);
      for (const { level, msg, error } of logLines) if (level === "error") say(`A replica logged: ${msg}: ${error}`);
    }
    return {
      ...findings,
      faults,
      longestTakeoverMs,
      answers: Object.fromEntries(publishers.answers),
      broken: [...broken],
    };
  } catch (error) {
    for (const { logs } of stage.replicas) say(`A replica's log ends:\n${logs.slice(-1500)}`);
    throw error;
  } finally {
    await stage.run();
  }
}
