/** @module-tag long */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { Tenant, test } from "../support/cluster-rig.js";
import { docObjects, example, exampleObjects } from "../support/examples.js";
import { endpoint, secret } from "../support/manifests.js";
import { hookferry, succeed } from "../support/process.js";
import { onPath } from "../support/tools.js";

const asList = (items) => JSON.stringify({ apiVersion: "v1", kind: "List", items });

test("every manifest in the examples and the docs passes a server-side dry run and hookferry validate", async ({
  rig,
  cluster,
}) => {
  const objects = [...exampleObjects(), ...docObjects()];
  expect(docObjects()).not.toEqual([]);
  for (const name of new Set(objects.map(({ metadata }) => metadata.namespace ?? "default"))) {
    await cluster.api("POST", "/api/v1/namespaces", { metadata: { name } });
  }
  const output = await cluster.kubectl(["apply", "--dry-run=server", "--validate=strict", "-f", "-"], asList(objects));
  expect(output.trim().split("\n")).toHaveLength(objects.length);
  const file = join(rig.folder(), "docs.json");
  writeFileSync(file, asList(docObjects()));
  expect(await hookferry(["validate", "examples", file])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/: valid\n$/),
  });
});

test("applying the examples again changes nothing, also after deliveries", async ({ rig, tenant, cluster }) => {
  // With no controller manager to fill in its usage, a quota beside the endpoints would refuse them all.
  const [receiver, elsewhere] = [await rig.receiver(), await cluster.namespace()];
  // The examples move into the test's namespace, and onto a receiver that the test has started.
  const objects = exampleObjects().map((object) => {
    const namespace = object.kind === "ResourceQuota" ? elsewhere : tenant.namespace;
    const text = JSON.stringify({ ...object, metadata: { ...object.metadata, namespace } });
    return JSON.parse(text.replace(/"(url|tokenUrl)":"[^"]*"/g, `"$1":"${receiver.url}"`));
  });
  await cluster.kubectl(["apply", "-f", "-"], asList(objects));
  await tenant.reaches("orders", { phase: "Active" });
  await tenant.send({ type: "order.created", data: {} });
  await tenant.reaches("orders", { deliveries: { delivered: 1 } });
  expect(await cluster.tryKubectl(["diff", "-f", "-"], asList(objects))).toMatchObject({ code: 0, output: "" });
  expect((await cluster.get(tenant.namespace, "orders")).metadata.generation).toBe(1);
});

test("the Argo CD health check reads real statuses", async ({ rig, cluster, skip }) => {
  const lua = onPath("lua5.4") ?? onPath("lua");
  if (!lua && process.env.CI !== "true") skip("install Lua to run this");
  const tenant = await new Tenant(rig, cluster).start([]);
  const url = "https://crm.example/";
  const specs = {
    healthy: { url },
    suspended: { url, suspend: true },
    degraded: { url: "http://crm.example/" },
    progressing: { url, signing: { secretRef: { name: "s" } } },
  };
  await tenant.apply(secret("s", {}), ...Object.entries(specs).map(([name, spec]) => endpoint(name, spec)));
  const script =
    example("gitops/argocd-cm.yaml")[0].data["resource.customizations.health.hookferry.dev_WebhookEndpoint"];
  const toLua = (value) =>
    typeof value === "object"
      ? `{${Object.entries(value).map(([key, field]) => `[${Array.isArray(value) ? Number(key) + 1 : `"${key}"`}]=${toLua(field)}`)}}`
      : JSON.stringify(value);
  const health = (status) =>
    succeed(lua, ["-"], {
      input: `obj = ${toLua({ metadata: { generation: 1 }, status })}\nio.write((function() ${script} end)().status)`,
    });
  for (const name of Object.keys(specs))
    expect((await health(await tenant.reaches(name, { observedGeneration: 1 }))).toLowerCase()).toBe(name);
  expect(await health({ observedGeneration: -1 })).toBe("Progressing");
});
