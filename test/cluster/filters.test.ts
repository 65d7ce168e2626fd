/** @module-tag long */
import { expect } from "vitest";
import { test } from "../support/cluster-rig.js";
import { endpoint, secret, source } from "../support/manifests.js";
import { until } from "../support/wait.js";

test("kubectl shows a filter's typo with the key that was meant, and no value from an event", async ({
  tenant,
  cluster,
}) => {
  const url = "https://crm.example.com/";
  await tenant.applyReady(
    secret("key", { secret: "k" }),
    endpoint("crm", { url, filter: "data.totl > 100" }),
    source("git", { verify: { scheme: "bearer", secretRef: { name: "key" } }, filter: 'body.acton == "opened"' }),
  );
  await tenant.apply(endpoint("broken", { url, eventTypes: ["x"], filter: "data.total >" }));
  for (let i = 0; i < 5; i++) {
    await tenant.send({ type: "order.created", data: { total: 250, "ann@example.com": 1 } });
    await tenant.operator.call(`/v1/sources/${tenant.namespace}/git`, {
      body: { type: "pull", action: "ann@example.com" },
      token: "k",
    });
  }
  for (const [name, meant] of [
    ["whe/crm", "total"],
    ["whs/git", "action"],
  ]) {
    const described = await until(
      "the Event",
      async () => /.*Warning +FilterFailing.*/s.exec(await tenant.kubectl("describe", name))?.[0],
    );
    expect(described).toMatch(/Errors: +5/);
    expect(described).toMatch(/Status: +False\s+Type: +Filtering/);
    expect(described).toContain(`did you mean "${meant}"?`);
    expect(described).not.toContain("ann@");
  }
  await tenant.kubectl("wait", "--for=condition=Ready", "whe/crm", "whs/git");
  expect(await tenant.kubectl("get", "whe", "broken", "-o", "wide")).toMatch(/Invalid.*spec\.filter: line 1/);

  const erase = async (role) =>
    (
      await tenant.operator.call(`/v1/namespaces/${tenant.namespace}/events?subject=x`, {
        method: "DELETE",
        token: await cluster.token(tenant.namespace, role),
      })
    ).status;
  expect([await erase("viewer"), await erase("editor")]).toEqual([403, 200]);
});
