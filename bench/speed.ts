import { type Bench, builds, CONTENDERS, type Contender, measure, toTen } from "./contenders.js";
import { alternate, printTable, quantile, ratios, spread } from "./figures.js";
import { peakMiB, serverMiB } from "./usage.js";

async function everyone(bench: Bench): Promise<Contender[]> {
  const all: Contender[] = [];
  for (const start of Object.values(CONTENDERS)) all.push(await start(bench));
  for (const [label, program] of builds(bench).slice(1))
    for (const start of [CONTENDERS.sqlite, CONTENDERS.postgres]) {
      const other = await start(bench, { program });
      all.push({ ...other, name: other.name + label });
    }
  return all;
}

export async function throughput(bench: Bench): Promise<void> {
  const contenders = await everyone(bench);
  const results = await alternate(contenders, bench.rounds, (contender) =>
    measure(bench, contender, { events: 10_000, aim: toTen }),
  );
  const rates = results.map((turns) => turns.map(({ perSecond }) => perSecond));
  printTable(
    "Throughput",
    ["Contender", "Deliveries a second", "× relay", "× BullMQ", "CPU µs a delivery", "The generator's", "Peak MiB"],
    contenders.map(({ name, pid, serverPid }, i) => [
      name,
      spread(rates[i] ?? []),
      ...[0, 1].map((other) => (other === i ? "" : spread(ratios(rates[i] ?? [], rates[other] ?? []), 2))),
      spread(results[i]?.map(({ cpuMicros }) => cpuMicros) ?? []),
      quantile(results[i]?.map(({ ownMicros }) => ownMicros) ?? [], 0.5).toFixed(0),
      `${peakMiB(pid).toFixed(0)}${serverPid ? ` + ${serverMiB(serverPid).toFixed(0)}` : ""}`,
    ]),
  );
}

export async function latency(bench: Bench): Promise<void> {
  const contenders = await everyone(bench);
  for (const contender of contenders) await measure(bench, contender, { events: 5000, aim: toTen });
  const results = await alternate(
    contenders,
    bench.rounds,
    (contender) => measure(bench, contender, { events: 1500, aim: toTen, perSecond: 500 }),
    1,
  );
  printTable(
    "Publish to arrival at 500 events a second",
    ["Contender", "p50 ms", "p99 ms"],
    contenders.map(({ name }, i) => [
      name,
      ...[0.5, 0.99].map((q) => spread(results[i]?.map(({ latenciesMs }) => quantile(latenciesMs, q)) ?? [], 1)),
    ]),
  );
}
