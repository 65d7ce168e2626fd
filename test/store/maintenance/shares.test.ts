import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { describe, expect } from "vitest";
import { fairShare } from "../../../src/store/maintenance/shares.js";
import { DATABASES, storeFlags } from "../../support/databases.js";
import { condition, endpoint, resource } from "../../support/manifests.js";
import { eventually, test } from "../../support/rig.js";
import { inParallel, until } from "../../support/wait.js";

const flagsFor = storeFlags();
const LIMIT = ["--max-store-size", "8Mi"];
const event = (bytes: number, more = {}) => ({
  type: "order.created",
  data: randomBytes(bytes).toString("base64"),
  ...more,
});

/** Publishes as fast as it can until it has been refused again and again, and resolves to the last refusal. */
async function flood(local, namespace: string, more = {}) {
  let [refusals, last] = [0, undefined];
  await inParallel(4, 4, async () => {
    while (refusals < 20) {
      const answer = await local.call(`/v1/namespaces/${namespace}/events`, { body: event(40_000, more) });
      refusals = answer.status === 202 ? 0 : refusals + 1;
      if (answer.status !== 202) last = answer;
    }
  });
  return last;
}

describe.concurrent.for(DATABASES)("on %s", (database) => {
  test("a namespace whose backlog fills the store is refused and told, and its neighbours lose nothing", async ({
    rig,
  }) => {
    const [well, analytics] = [await rig.receiver(), await rig.receiver()];
    const manifests = (suspend: boolean) => [
      // Each event also goes to receivers that are well, so the dead one is the last to hold it.
      ...["a", "b", "c"].map((name) => endpoint(name, { url: analytics.url }, { namespace: "hog" })),
      endpoint("dead", { url: analytics.url, suspend }, { namespace: "hog" }),
      endpoint("dead", { url: analytics.url, suspend }, { namespace: "second" }),
      endpoint("crm", { url: well.url }),
    ];
    const local = await rig.local(manifests(true), [...LIMIT, ...(await flagsFor(database))]);
    await local.send(event(100, { id: "early" }));

    expect(await flood(local, "hog")).toMatchObject({
      status: 503,
      headers: { "retry-after": expect.any(String) },
      body: { detail: expect.stringContaining('the store is full for namespace "hog"') },
    });
    const accepting = async (namespace: string, name: string) =>
      condition(await local.status(namespace, name), "Accepting");
    await eventually(() => accepting("hog", "dead"), { status: "False", reason: "OverShare" });
    expect((await local.probe("/metrics")).text).toContain('hookferry_store_over_share{namespace="hog",customer=""} 1');
    expect((await local.status("hog", "dead")).deliveries.pending).toBeGreaterThan(100);
    expect((await local.at("/events/early")).status).toBe(200);

    expect((await flood(local, "second")).body.detail).toContain('namespace "second"');
    await inParallel(200, 4, () => local.send(event(3000)));
    await local.reaches("crm", { deliveries: { delivered: 201, failed: 0 } });
    expect([well.requests.length, await accepting("default", "crm")]).toEqual([201, undefined]);

    const { pending } = (await local.status("hog", "dead")).deliveries;
    local.write(manifests(false));
    await eventually(() => local.status("hog", "dead"), { deliveries: { delivered: pending, pending: 0, failed: 0 } });
    await until("the condition to go", async () => !(await accepting("hog", "dead")));
    await local.publish("hog", event(40_000));
  });

  test("within a namespace, only the customer with the backlog is refused", { tags: ["long"] }, async ({ rig }) => {
    const receiver = await rig.receiver();
    const local = await rig.local(
      [
        resource("WebhookCustomer", "acme", { id: "acme" }),
        endpoint("acme", { url: receiver.url, customer: "acme", suspend: true }),
        endpoint("globex", { url: receiver.url, customer: "globex" }),
        endpoint("own", { url: receiver.url, eventTypes: ["own"] }),
      ],
      [...LIMIT, ...(await flagsFor(database))],
    );
    expect((await flood(local, "default", { customer: "acme" })).body.detail).toContain(
      'the customer "acme" in namespace "default"',
    );
    await inParallel(100, 4, (i) => local.send(event(3000, i % 2 ? { customer: "globex" } : { type: "own" })));
    await receiver.received(100);
    await eventually(async () => condition((await local.at("/customers/acme")).body.status, "Accepting"), {
      reason: "OverShare",
    });
  });

  test("history is pruned from the largest holder first, unmatched events included", { tags: ["long"] }, async ({
    rig,
  }) => {
    const receiver = await rig.receiver();
    const local = await rig.local(
      [
        endpoint("crm", { url: receiver.url, eventTypes: ["order.*"] }),
        endpoint("crm", { url: receiver.url }, { namespace: "busy" }),
      ],
      [...LIMIT, ...(await flagsFor(database))],
    );
    await local.send([event(40_000, { id: "oldest" }), event(40_000, { id: "unmatched", type: "lead" })]);
    for (const namespace of ["busy", "idle", "busy"])
      await inParallel(300, 2, () => local.publish(namespace, event(40_000)));
    const kept = async (namespace: string) =>
      (await local.call(`/v1/namespaces/${namespace}/events?limit=1000`)).body.items.length;
    expect(await kept("default")).toBe(2);
    expect((await kept("busy")) + (await kept("idle"))).toBeLessThan(220);
  });
});

test("however backlogs grow, each within its share, they leave room", () => {
  const step = fc.tuple(fc.nat(3), fc.nat(2), fc.integer({ min: 1, max: 400_000 }));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 300, size: "max" }), (steps) => {
      const held = [0, 1, 2, 3].map(() => [0, 0, 0]);
      const sum = (values: number[]) => values.reduce((a, b) => a + b);
      for (const [namespace, customer, bytes] of steps) {
        const own = held[namespace][customer] + bytes;
        if (own <= fairShare(1e6, own, sum(held[namespace]) + bytes, sum(held.flat()) + bytes))
          held[namespace][customer] = own;
      }
      expect(sum(held.flat())).toBeLessThan(1e6);
    }),
    { seed: 1 },
  );
  expect(fairShare(1000, 0, 0, 0)).toBeCloseTo(800);
});
