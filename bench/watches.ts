import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { ControlPlane } from "../test/support/control-plane.js";
import { endpoint, resource } from "../test/support/manifests.js";
import { ALLOW_LOOPBACK } from "../test/support/operator.js";
import { podOperator } from "../test/support/pod.js";
import { Receiver } from "../test/support/receiver.js";
import { findTools } from "../test/support/tools.js";
import { inParallel, until } from "../test/support/wait.js";
import { type Bench, pidOf } from "./contenders.js";
import { printTable, quantile } from "./figures.js";
import { residentMiB } from "./usage.js";

const PODS = 20_000;
const WATCHES = 500;
const CHANGES = 2000;

/** About 4 KiB as JSON, with the values that differ from pod to pod in a real one. */
function pod(n: number): object {
  const env = Array.from({ length: 25 }, (_, i) => ({
    name: `SETTING_NUMBER_${i}`,
    value: `https://service-${i}.shop.svc.cluster.local:${8000 + i}/${(n * 7919 + i * 104_729).toString(36)}`,
  }));
  const probe = { httpGet: { path: "/healthz", port: 8080 } };
  const resources = { requests: { cpu: "100m", memory: "128Mi" }, limits: { memory: "512Mi" } };
  const container = {
    name: "app",
    image: "registry.example.com/shop/web:1.4.2",
    env,
    resources,
    livenessProbe: probe,
    readinessProbe: probe,
  };
  return {
    metadata: { name: `web-${n}`, labels: { app: "web", "pod-template-hash": "5d4f8c7b9" } },
    spec: { containers: [container] },
  };
}

export async function watches({ cleanup }: Bench): Promise<void> {
  const { cluster } = await cleanup.add(new ControlPlane(await findTools({ say: () => {} }))).start();
  await cluster.installHookferry();
  const dataDir = cleanup.folder();
  const operator = await cleanup
    .add(await podOperator(cluster, "hookferry", "hookferry", ["--data-dir", dataDir, ...ALLOW_LOOPBACK]))
    .start();
  const receiver = await cleanup.add(new Receiver()).start();
  const ours = (namespace: string, plural: string): string =>
    `/apis/hookferry.dev/v1/namespaces/${namespace}/${plural}`;
  const settled = (objects: number) =>
    until(
      "the watches",
      async () => {
        const { items } = (await cluster.api("GET", "/apis/hookferry.dev/v1/webhookwatches")).body;
        return (
          items.every(({ status }) => status.objects !== undefined) &&
          items.reduce((sum, { status }) => sum + status.objects, 0) === objects &&
          delay(1000, true)
        );
      },
      600_000,
    );
  const apiWatches = async (): Promise<number> =>
    (await cluster.api("GET", "/metrics")).text
      .split("\n")
      .filter((line) =>
        /^apiserver_longrunning_requests.*resource="configmaps".*scope="cluster".*verb="WATCH"/.test(line),
      )
      .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);

  const ownWatches = await apiWatches();
  const rule = { type: "changed", on: ["updated"], when: "object.data != oldObject.data", data: "object.data" };
  await inParallel(WATCHES, 8, async (n) => {
    await cluster.api("POST", "/api/v1/namespaces", { metadata: { name: `n${n}` } });
    await cluster.api("POST", `/api/v1/namespaces/n${n}/configmaps`, {
      metadata: { name: "settings" },
      data: { at: "0" },
    });
    await cluster.api(
      "POST",
      ours(`n${n}`, "webhookendpoints"),
      endpoint("all", { url: receiver.url, signing: { scheme: "none" } }),
    );
    await cluster.api(
      "POST",
      ours(`n${n}`, "webhookwatches"),
      resource("WebhookWatch", "maps", { resource: { apiVersion: "v1", kind: "ConfigMap" }, events: [rule] }),
    );
  });
  await settled(WATCHES);
  const used = (await apiWatches()) - ownWatches;
  const change = async (patch: () => object): Promise<void> => {
    const [start, sent] = [Date.now(), [] as Promise<unknown>[]];
    for (let n = 0; n < CHANGES; n++) {
      await delay(Math.max(0, start + 10 * n - Date.now()));
      sent.push(cluster.api("PATCH", `/api/v1/namespaces/n${n % WATCHES}/configmaps/settings`, patch()));
    }
    await Promise.all(sent);
  };
  const written = (): number => statSync(join(dataDir, "hookferry.db-wal")).mtimeMs;
  const writtenBefore = written();
  await change(() => ({ metadata: { annotations: { at: `${Date.now()}` } } }));
  await delay(2000);
  const writes = written() === writtenBefore ? "none" : "some";
  await change(() => ({ data: { at: `${Date.now()}` } }));
  const latencies = (await receiver.received(CHANGES)).map(({ at, text }) => at - Number(JSON.parse(text).data.at));

  await inParallel(PODS, 16, (n) => cluster.api("POST", `/api/v1/namespaces/default/pods`, pod(n)));
  const before = residentMiB(pidOf(operator.child));
  await cluster.api("POST", ours("default", "webhookwatches"), resource("WebhookWatch", "pods", { preset: "pods" }));
  await settled(WATCHES + PODS);
  const added = residentMiB(pidOf(operator.child)) - before;
  printTable(
    "Watches on a real API server, on SQLite",
    ["Measure", "Result"],
    [
      [`API watches for ${WATCHES} watches of ConfigMaps`, `${used}`],
      [
        "From a change to its arrival, at 100 a second: p50 and p99",
        [0.5, 0.99].map((q) => `${quantile(latencies, q).toFixed(0)} ms`).join(", "),
      ],
      [`Writes to the store for ${CHANGES.toLocaleString("en")} changes that no rule reads`, writes],
      [`Memory that ${PODS.toLocaleString("en")} watched pods add`, `${added.toFixed(0)} MiB`],
    ],
  );
}
