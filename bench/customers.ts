import { setTimeout as delay } from "node:timers/promises";
import { Svix } from "svix";
import { ControlPlane } from "../test/support/control-plane.js";
import { resource, SIGNING_KEY } from "../test/support/manifests.js";
import { ALLOW_LOOPBACK } from "../test/support/operator.js";
import { podOperator } from "../test/support/pod.js";
import { findTools } from "../test/support/tools.js";
import { inParallel } from "../test/support/wait.js";
import { asContender, type Bench, measure } from "./contenders.js";
import { quiet } from "./endpoints.js";
import { alternate, printTable, quantile, ratios, spread } from "./figures.js";
import { peakMiB } from "./usage.js";

const MORE_ENDPOINTS = 500;

/** Each customer has two endpoints, made through the API. One gets the benchmark's events, and the other another type. */
async function site({ cleanup, traffic }: Bench, customers: number) {
  const { cluster } = await cleanup.add(new ControlPlane(await findTools({ say: () => {} }))).start();
  await cluster.installHookferry("--set", "portal.enabled=true");
  const flags = ["--data-dir", cleanup.folder(), ...ALLOW_LOOPBACK, "--allow-for-customers"];
  const operator = await cleanup.add(await podOperator(cluster, "hookferry", "hookferry", flags)).start();
  await cluster.apply("default", resource("WebhookPortal", "shop", {}));
  await cluster.kubectl(["wait", "--for=condition=Ready", "whp/shop"]);
  const svix = new Svix(await cluster.secretValue("default", "shop-portal", "token"), { serverUrl: operator.api });
  const add = (n: number, type: string) =>
    svix.endpoint.create(`c${n}`, { url: `${traffic.url}/${type}`, filterTypes: [type], secret: SIGNING_KEY });
  await inParallel(customers, 16, async (n) => {
    await svix.application.create({ name: `Customer ${n}`, uid: `c${n}` });
    for (const type of ["e0", "e1"]) await add(n, type);
  });
  await quiet(cluster);
  return {
    ...asContender(customers.toLocaleString("en"), operator),
    add,
    token: await cluster.token("default", "publisher"),
  };
}

export async function customers(bench: Bench): Promise<void> {
  const sites = await Promise.all([site(bench, 10), site(bench, 10_000)]);
  const [, many] = sites;
  const costs = async (among: typeof sites | [typeof many], busy: number, rounds: number): Promise<number[][]> => {
    const load = { events: 10_000, aim: (n: number) => ["default", "e0", `c${n % busy}`] as const };
    const turns = await alternate(among, rounds, (each) => measure(bench, each, { ...load, token: each.token }), 1);
    return turns.map((list) => list.map(({ cpuMicros }) => cpuMicros));
  };
  const [few = [], most = []] = await costs(sites, 10, bench.rounds);
  const peaks = sites.map(({ pid }) => peakMiB(pid).toFixed(0));
  const times: number[] = [];
  for (let n = 0; n < MORE_ENDPOINTS; n++) {
    const start = performance.now();
    await many.add(n, "e2");
    times.push(performance.now() - start);
    await delay(50);
  }
  const [all = []] = await costs([many], 10_000, 3);
  printTable(
    "Customers with two endpoints each, on a real API server and SQLite",
    ["Customers", "CPU µs an event", "× ten customers", "Peak MiB", "Making an endpoint: p50 and p99"],
    [
      ["10", spread(few), "", peaks[0] ?? "", ""],
      [
        many.name,
        spread(most),
        spread(ratios(most, few), 2),
        peaks[1] ?? "",
        [0.5, 0.99].map((q) => `${quantile(times, q).toFixed(0)} ms`).join(", "),
      ],
      [`${many.name}, all of them busy`, spread(all), spread(ratios(all, few), 2), peakMiB(many.pid).toFixed(0), ""],
    ],
  );
}
