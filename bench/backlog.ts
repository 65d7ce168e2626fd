import { inParallel } from "../test/support/wait.js";
import { asContender, type Bench, measure, newOperator, pidOf } from "./contenders.js";
import { alternate, printTable, ratios, spread } from "./figures.js";
import { eventData } from "./payloads.js";
import { peakMiB } from "./usage.js";

const BACKLOG = 1_000_000;

export async function backlog(bench: Bench): Promise<void> {
  const [alone, beside] = [await newOperator(bench, ["e0"]).start(), await newOperator(bench, ["e0", "hang"]).start()];
  const hundred = `[${Array(100).fill(`{"type":"hang","data":${eventData(1)}}`)}]`;
  await inParallel(BACKLOG / 100, 4, () => beside.publish("default", hundred));
  const contenders = [asContender("alone", alone), asContender("beside", beside)];
  const results = await alternate(contenders, bench.rounds, (contender) =>
    measure(bench, contender, { events: 10_000, aim: () => ["default", "e0"] }),
  );
  const [a = [], b = []] = results.map((turns) => turns.map(({ perSecond }) => perSecond));
  const { pending } = (await beside.status("default", "hang")).deliveries;
  printTable(
    `A healthy endpoint beside a hanging one with ${pending.toLocaleString("en")} pending, on SQLite`,
    ["Case", "Deliveries a second", "× alone", "Peak MiB"],
    [
      ["Alone", spread(a), "", peakMiB(pidOf(alone.child)).toFixed(0)],
      ["Beside it", spread(b), spread(ratios(b, a), 2), peakMiB(pidOf(beside.child)).toFixed(0)],
    ],
  );
}
