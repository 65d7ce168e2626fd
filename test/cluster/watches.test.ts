import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pino } from "pino";
import { expect } from "vitest";
import { ResourceCache } from "../../src/controller/cluster/cache.js";
import { inClusterConnection } from "../../src/controller/cluster/kubernetes/credentials.js";
import { KubernetesCluster } from "../../src/controller/cluster/kubernetes/kubernetes-cluster.js";
import { SECRET } from "../../src/resources/kinds.js";
import { test } from "../support/cluster-rig.js";
import { secret } from "../support/manifests.js";
import { succeed } from "../support/process.js";
import { inParallel, until } from "../support/wait.js";

/** Passes TCP through to the API server. `freeze` leaves the open connections open, and mute. */
async function middlebox(rig, port: number) {
  const sockets = [];
  const server = createServer((client) => {
    const upstream = connect(port, "127.0.0.1");
    sockets.push(
      client.on("error", () => {}),
      upstream.on("error", () => {}),
    );
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  rig.defer(() => [server.close(), sockets.map((socket) => socket.destroy())]);
  return { port: server.address().port, freeze: () => sockets.map((socket) => socket.unpipe().pause()) };
}

test("a watch lists in pages, and recovers from going silent", { tags: ["long"] }, async ({ rig, cluster }) => {
  const namespace = await cluster.namespace();
  const secrets = `/api/v1/namespaces/${namespace}/secrets`;
  await inParallel(520, 16, (i) => cluster.api("POST", secrets, secret(`s${i}`, {}, { labels: { paged: "true" } })));
  const box = await middlebox(rig, Number(new URL(cluster.access.server).port));

  // The files of a pod's ServiceAccount.
  const folder = rig.folder();
  writeFileSync(join(folder, "token"), cluster.access.token);
  writeFileSync(join(folder, "namespace"), namespace);
  await succeed("cp", [join(cluster.access.folder, "apiserver.crt"), join(folder, "ca.crt")]);
  const connection = inClusterConnection(
    { KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: String(box.port) },
    folder,
  );
  const watcher = new KubernetesCluster({ connection, log: pino({ level: "silent" }), watchSeconds: 2 });
  rig.defer(() => watcher.close());
  const cache = new ResourceCache();
  watcher.watch(SECRET, cache, { namespaces: [namespace], label: "paged" });
  await until("the list", () => cache.synced);
  expect(cache.keys()).toHaveLength(520);
  await cluster.api("DELETE", `${secrets}/s2`);
  await until("the watch", () => cache.keys().length === 519);

  const { uid } = cache.get(`${namespace}/s1`).metadata;
  box.freeze();
  for (const name of ["s0", "s1"]) await cluster.api("DELETE", `${secrets}/${name}`);
  await cluster.api("POST", secrets, secret("s1", {}, { labels: { paged: "true" } }));
  await until("what was missed", () => cache.keys().length === 518);
  expect(cache.get(`${namespace}/s1`).metadata.uid).not.toBe(uid);
});
