/** @module-tag long */
import { describe, expect } from "vitest";
import { DATABASES, storeFlags } from "../support/databases.js";
import { clusterEndpoint, condition, endpoint, secret, source } from "../support/manifests.js";
import { hookferry } from "../support/process.js";
import { eventually, test } from "../support/rig.js";
import { until } from "../support/wait.js";

const flagsFor = storeFlags();
const order = (total: number, more = {}) => ({ type: "order.created", id: `o${total}`, data: { total }, ...more });

describe.concurrent.for(DATABASES)("on %s", (database) => {
  test("a mended filter gets exactly the missed events, oldest first, and only once", async ({ rig }) => {
    const receiver = await rig.receiver();
    const crm = (filter: string) =>
      endpoint("crm", { url: receiver.url, eventTypes: ["order.*"], filter, ordering: "strict" });
    const local = await rig.local([crm("data.totl > 100")], await flagsFor(database));
    const command = (...args: string[]) => hookferry([...args, "--server", local.api]);
    for (const total of [250, 50, 300, 400]) await local.send(order(total));
    expect(condition(await local.reaches("crm", { filter: { errors: 4 } }), "Filtering").status).toBe("True");
    await local.send([order(500), { type: "lead.created", data: { total: 900 } }]);
    const status = await local.reaches("crm", { phase: "Active", filter: { matched: 0, rejected: 0, errors: 5 } });
    expect(condition(status, "Ready").status).toBe("True");
    expect(condition(status, "Filtering")).toMatchObject({
      status: "False",
      message: expect.stringMatching(/key: totl; did you mean "total"\?.*hookferry backfill crm -n default/),
    });
    expect((await local.probe("/metrics")).text).toContain(
      'hookferry_filter_failing{namespace="default",name="crm",kind="WebhookEndpoint"} 1',
    );
    expect((await local.at("/endpoints/crm/backfill", { body: {} })).body).toEqual({
      count: 0,
      warnings: [expect.stringContaining("crm did not get 5 events: spec.filter failed")],
    });

    local.write([crm("data.total > 100")]);
    await until(
      "the mended filter",
      async () => condition(await local.status("default", "crm"), "Filtering").status === "True",
    );
    await local.send(order(600));
    expect((await command("backfill", "crm", "--dry-run")).output).toBe("Would backfill 4 deliveries.\n");
    expect((await command("backfill", "crm")).output).toBe("Backfilled 4 deliveries.\n");
    expect((await local.at("/endpoints/crm/backfill", { body: {} })).body).toEqual({ count: 0 });
    await local.reaches("crm", { deliveries: { delivered: 5, pending: 0 } });
    expect(receiver.bodies.map(({ data }) => data.total)).toEqual([600, 250, 300, 400, 500]);
    expect((await local.at("/events?unmatched=true&type=order.*")).body.items).toMatchObject([{ id: "o50" }]);
  });

  test("nothing is sent twice by backfills at once, or after its delivery was pruned", async ({ rig }) => {
    const receiver = await rig.receiver();
    const keeper = endpoint("keeper", { url: receiver.url, suspend: true });
    const local = await rig.local([keeper], await flagsFor(database));
    await local.send(Array.from({ length: 300 }, (_, i) => order(i)));
    local.write([keeper, endpoint("brief", { url: receiver.url, retention: "1s" })]);
    await local.reaches("brief", { phase: "Active" });
    const ask = async () => (await local.at("/endpoints/brief/backfill", { body: {} })).body;
    expect((await Promise.all([ask(), ask(), ask()])).reduce((sum, { count }) => sum + count, 0)).toBe(300);
    await eventually(async () => (await local.at("/deliveries?endpoint=brief")).body, { items: [] });
    expect([await ask(), receiver.requests.length]).toEqual([{ count: 0 }, 300]);
  });

  test("what a source's filter fails on is kept, and what it rejects is not", async ({ rig }) => {
    const receiver = await rig.receiver();
    const manifests = (filter: string) => [
      secret("key", { secret: "k" }),
      source("git", { verify: { scheme: "bearer", secretRef: { name: "key" } }, filter, map: { id: "body.id" } }),
      endpoint("crm", { url: receiver.url }),
    ];
    const local = await rig.local(manifests('body.acton == "opened"'), await flagsFor(database));
    const post = async (body: object) =>
      expect((await local.call("/v1/sources/default/git", { body, token: "k" })).status).toBe(202);
    for (const id of ["a", "b", "c"]) await post({ id, type: "pull", action: "opened" });
    await post({ ping: true });
    await post({ id: "no", type: "pull", acton: "closed" });
    const { items } = (await local.at("/events?source=/sources/git")).body;
    expect(items.map(({ type, deliveries }) => `${type} ${deliveries}`)).toEqual([
      "hookferry.unmapped 0",
      "pull 0",
      "pull 0",
      "pull 0",
    ]);
    expect(items[1].leftOut).toContain('key: acton; did you mean "action"?');
    expect((await local.at("/events/a")).body.unmatched[0].reason).toContain("its source left it out");

    local.write([...manifests('body.action == "opened"'), endpoint("sign", { url: receiver.url, eventTypes: ["x"] })]);
    await local.reaches("sign", { phase: "Active" });
    await post({ id: "c", type: "pull", action: "opened" });
    await receiver.received(1);
    expect((await local.at("/endpoints/crm/backfill", { body: {} })).body).toEqual({
      count: 0,
      warnings: [expect.stringContaining("leftOut")],
    });
    expect((await local.at("/endpoints/crm/backfill", { body: { leftOut: true } })).body).toEqual({ count: 2 });
    await receiver.received(3);
    expect(receiver.bodies.map(({ id }) => id).sort()).toEqual(["a", "b", "c"]);
  });

  test("a backfill keeps to its types, times and namespaces, and leaves out tests and calls", async ({ rig }) => {
    const receiver = await rig.receiver();
    const first = endpoint("first", { url: receiver.url, eventTypes: ["ask"], call: {} });
    const local = await rig.local([first], await flagsFor(database));
    await local.send([order(1), { type: "order.line.added", data: 1 }, { type: "orders", data: 1 }]);
    await local.publish("other", order(2));
    await local.reaches("first", { phase: "Active" });
    await local.at("/endpoints/first/test?type=order.created", { body: "" });
    expect((await local.at("/endpoints/first/call", { body: { type: "ask", data: 1 } })).status).toBe(200);
    const selector = { matchLabels: { "kubernetes.io/metadata.name": "other" } };
    local.write([
      first,
      clusterEndpoint("audit", { url: receiver.url, namespaceSelector: selector }),
      endpoint("new", { url: receiver.url }),
    ]);
    await local.reaches("new", { phase: "Active" });
    const count = async (query: string) =>
      (await local.at(`/endpoints/new/backfill?dryRun=true&${query}`, { body: "" })).body.count;
    expect([
      await count(""),
      await count("type=order.*"),
      await count("type=orders,order.created"),
      await count("until=2020-01-01"),
    ]).toEqual([3, 2, 2, 0]);
    expect((await local.call("/v1/cluster/backfill", { body: {} })).body).toEqual({
      count: 1,
      endpoints: { audit: 1 },
    });
    expect((await local.call("/v1/namespaces/other/events")).body.items).toMatchObject([{ deliveries: 0 }]);
  });
});

test("the annotation acts on a new endpoint, and goes on after a crash", async ({ rig }) => {
  const receiver = await rig.receiver();
  const local = await rig.local([]);
  for (let i = 0; i < 12; i++) await local.send(Array(1000).fill({ type: "a", data: 1 }));
  const annotations = { "hookferry.dev/backfill": "1", "hookferry.dev/backfill-since": "2020-01-01" };
  local.write([endpoint("new", { url: receiver.url, suspend: true }, { annotations })]);
  await until("a start", async () => (await local.status("default", "new")).deliveries?.pending > 0);
  await local.restart("SIGKILL");
  await local.reaches("new", { handled: { backfill: "1" }, deliveries: { pending: 12_000 } });
});

test("a delivery that a deferred filter cancelled by failing is a missed event too", async ({ rig }) => {
  const receiver = await rig.receiver();
  const local = await rig.local([endpoint("crm", { url: receiver.url, filter: "data.total >" })]);
  await local.send(order(250));
  expect((await local.at("/endpoints/crm/backfill", { body: {} })).status).toBe(409);
  local.write([endpoint("crm", { url: receiver.url, filter: "data.totl > 1" })]);
  await local.reaches("crm", { filter: { errors: 1 }, deliveries: { pending: 0 } });
  local.write([endpoint("crm", { url: receiver.url, filter: "data.total > 1" })]);
  await local.reaches("crm", { observedGeneration: 3 });
  expect((await local.at("/endpoints/crm/backfill", { body: {} })).body).toEqual({ count: 1 });
  await local.reaches("crm", { deliveries: { delivered: 1 } });
});
