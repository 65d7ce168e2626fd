import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { Cluster } from "../test/support/cluster.js";
import { ControlPlane } from "../test/support/control-plane.js";
import { ALLOW_LOOPBACK } from "../test/support/operator.js";
import { podOperator } from "../test/support/pod.js";
import { findTools } from "../test/support/tools.js";
import { inParallel, until } from "../test/support/wait.js";
import { asContender, type Bench, keySecret, measure, pidOf, signedEndpoint } from "./contenders.js";
import { alternate, printTable, ratios, spread } from "./figures.js";
import { peakMiB, residentMiB } from "./usage.js";

const NAMESPACES = 100;
const IDLE_MS = 30_000;

/** The API server's own count of writes to what Hookferry may write. */
async function apiWrites(cluster: Cluster): Promise<number> {
  const { text } = await cluster.api("GET", "/metrics");
  const lines = text
    .split("\n")
    .filter((line) =>
      /^apiserver_request_total.*resource="(\w*webhook(endpoint|source|eventtype|customer|portal)s|secrets|events)".*verb="(POST|PUT|PATCH|DELETE)"/.test(
        line,
      ),
    );
  return lines.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

export async function quiet(cluster: Cluster): Promise<void> {
  await until(
    "the writes to end",
    async () => (await apiWrites(cluster)) === (await delay(6000).then(() => apiWrites(cluster))),
    1_800_000,
  );
}

async function site({ cleanup, traffic }: Bench, perNamespace: number) {
  const { cluster } = await cleanup.add(new ControlPlane(await findTools({ say: () => {} }))).start();
  await cluster.installHookferry();
  await inParallel(NAMESPACES, 8, async (n) => {
    const namespace = `n${n}`;
    await cluster.api("POST", "/api/v1/namespaces", { metadata: { name: namespace } });
    await cluster.api("POST", `/api/v1/namespaces/${namespace}/secrets`, keySecret(namespace));
    for (let i = 0; i < perNamespace; i++)
      await cluster.api(
        "POST",
        `/apis/hookferry.dev/v1/namespaces/${namespace}/webhookendpoints`,
        signedEndpoint(`e${i}`, traffic.url, namespace),
      );
  });
  const dataDir = cleanup.folder();
  const operator = await cleanup
    .add(await podOperator(cluster, "hookferry", "hookferry", ["--data-dir", dataDir, ...ALLOW_LOOPBACK]))
    .start();
  await quiet(cluster);
  const marks = async (): Promise<number[]> => [
    await apiWrites(cluster),
    statSync(join(dataDir, "hookferry.db-wal")).mtimeMs,
  ];
  const [writesBefore = 0, walBefore] = await marks();
  await delay(IDLE_MS);
  const [writes = 0, wal] = await marks();
  const how = operator.args.includes("--kubeconfig") ? " (with --kubeconfig, not as a pod)" : "";
  return {
    ...asContender((NAMESPACES * perNamespace).toLocaleString("en") + how, operator),
    token: await cluster.token("default", "publisher", "cluster"),
    idleMiB: residentMiB(pidOf(operator.child)),
    idleWrites: `${writes - writesBefore} to the API server, ${wal === walBefore ? "none" : "some"} to the store`,
  };
}

/** Both operators get the same traffic, to one endpoint in each namespace. Then the large one gets some for every endpoint. */
export async function endpoints(bench: Bench): Promise<void> {
  const [few, many] = await Promise.all([site(bench, 1), site(bench, 100)]);
  const load = (token: string, spreadOver: number) => ({
    events: 10_000,
    token,
    aim: (n: number) => [`n${n % NAMESPACES}`, `e${Math.floor(n / NAMESPACES) % spreadOver}`] as const,
  });
  const results = await alternate([few, many], bench.rounds, (contender) =>
    measure(bench, contender, load(contender.token, 1)),
  );
  const [a = [], b = []] = results.map((turns) => turns.map(({ cpuMicros }) => cpuMicros));
  const rows = [few, many].map(({ name, pid, idleMiB, idleWrites }, i) => [
    name,
    spread(i ? b : a),
    i ? spread(ratios(b, a), 2) : "",
    idleMiB.toFixed(0),
    peakMiB(pid).toFixed(0),
    idleWrites,
  ]);
  const [all = []] = await alternate(
    [many],
    3,
    (contender) => measure(bench, contender, load(contender.token, 100)),
    1,
  );
  const costs = all.map(({ cpuMicros }) => cpuMicros);
  printTable(
    "Endpoints in 100 namespaces of a real API server, on SQLite",
    [
      "Endpoints",
      "CPU µs an event",
      "× 100 endpoints",
      "Idle MiB",
      "Peak MiB",
      `Writes in ${IDLE_MS / 1000} idle seconds`,
    ],
    [
      ...rows,
      [
        `${many.name}, all of them busy`,
        spread(costs),
        spread(ratios(costs, a), 2),
        "",
        peakMiB(many.pid).toFixed(0),
        "",
      ],
    ],
  );
}
