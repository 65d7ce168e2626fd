import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "yaml";
import type { EndpointStatus } from "../src/resources/endpoint/status.js";
import { Operator } from "../test/support/operator.js";
import { freePort } from "../test/support/ports.js";
import { until } from "../test/support/wait.js";
import { curlLine, deliverOne, heading, indented, quickstart, walkThrough } from "./walk-through.js";

await walkThrough(async (cleanup) => {
  const { folder, port } = await quickstart(cleanup);
  const dataDir = cleanup.folder();
  const args = [
    "--manifests",
    folder,
    "--data-dir",
    dataDir,
    "--allow-http",
    "--allow-network",
    "127.0.0.1/32",
    "--allow-for-customers",
  ];
  heading(`Running the operator on ${folder}/, with no cluster`);
  indented(`$ hookferry run ${args.join(" ")}\n\n${readFileSync(join(folder, "orders.yaml"), "utf8")}`);
  const operator = cleanup.add(
    new Operator([
      ...args,
      "--listen",
      `127.0.0.1:${await freePort(8080)}`,
      "--portal-listen",
      `127.0.0.1:${await freePort(8083)}`,
    ]),
  );
  await operator.start();
  const status = (): Promise<EndpointStatus | undefined> => operator.status("default", "orders");
  await until("the endpoint", async () => (await status())?.phase === "Active");

  const { stringData } = parse(readFileSync(join(dataDir, "secrets/default/orders-signing.yaml"), "utf8"));
  await deliverOne(cleanup, port, stringData.secret, operator.api);

  await until("the counts", async () => (await status())?.deliveries?.delivered === 1);
  heading("The endpoint's status");
  const { phase, deliveries, lastError, recentAttempts } = (await status()) ?? {};
  indented(stringify({ phase, deliveries, lastError, recentAttempts }));

  heading("The console");
  indented(`${operator.api}/console#/namespaces/default`);

  heading("The portal, as the customer Acme sees it");
  const keyFile = join(dataDir, "secrets/default/shop-portal.yaml");
  const headers = async () => ({
    authorization: `Bearer ${await until("the API key", () => existsSync(keyFile) && parse(readFileSync(keyFile, "utf8")).stringData.token)}`,
  });
  const access = await until("a link", async () => {
    const response = await fetch(`${operator.api}/api/v1/auth/app-portal-access/acme`, {
      method: "POST",
      headers: await headers(),
    });
    return response.ok && response.json();
  });
  indented(access.url);
  heading("Try next");
  indented(`${curlLine(operator.api)}\ncurl ${operator.api}/v1/namespaces/default/endpoints/orders`);
});
