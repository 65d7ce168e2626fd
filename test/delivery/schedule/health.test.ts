import { describe, expect } from "vitest";
import { afterAttempt, noActivity } from "../../../src/core/model/activity.js";
import { condition, endpoint } from "../../support/manifests.js";
import { test } from "../../support/rig.js";
import { anAttempt } from "../../support/store.js";

const many = (count: number) => Array.from({ length: count }, (_, data) => ({ type: "a", data }));

describe.concurrent("a receiver in trouble", () => {
  test("disables its endpoint with 410, which keeps collecting and sends everything when resumed", async ({ rig }) => {
    const receiver = await rig.receiver(() => (receiver.requests.length === 1 ? 500 : 410));
    const crm = (annotations = {}) => [
      endpoint("crm", { url: receiver.url, maxConcurrency: 1, retry: { schedule: ["24h"] } }, { annotations }),
    ];
    const local = await rig.local(crm());
    await local.send(many(5));
    expect(condition(await local.reaches("crm", { phase: "Disabled" }), "Delivering").message).toMatch(
      /410 Gone.*hookferry.dev\/resume/,
    );
    await local.restart();
    await local.send(many(200));
    await local.reaches("crm", { phase: "Disabled", deliveries: { pending: 205, failed: 0 } });
    expect(receiver.requests).toHaveLength(2);

    receiver.behaviour = () => 200;
    local.write(crm({ "hookferry.dev/resume": "1" }));
    await local.reaches("crm", { phase: "Active", handled: { resume: "1" }, deliveries: { delivered: 205 } });
    receiver.behaviour = () => 410;
    await local.send(many(1));
    await local.reaches("crm", { phase: "Disabled" });
    await local.restart();
    await local.send(many(1));
    await local.reaches("crm", { phase: "Disabled", deliveries: { pending: 2, failedAttempts: 3 } });
  });

  test("is disabled after deliveries in a row run out of retries, until the spec changes", async ({ rig }) => {
    const [dead, alive] = [await rig.receiver(() => 500), await rig.receiver()];
    const crm = (url: string) => [
      endpoint("crm", {
        url,
        ordering: "strict",
        retry: { schedule: ["0s"] },
        disableAfter: { failingFor: 0, consecutiveFailures: 2 },
      }),
    ];
    const local = await rig.local(crm(dead.url));
    await local.send(many(5));
    await local.reaches("crm", { phase: "Disabled", deliveries: { failed: 2, pending: 3, consecutiveFailures: 2 } });
    local.write(crm(alive.url));
    await local.reaches("crm", { phase: "Active", deliveries: { delivered: 3, consecutiveFailures: 0 } });
    expect([dead.requests.length, alive.bodies.map(({ data }) => data)]).toEqual([4, [2, 3, 4]]);
  });

  test("holds the whole endpoint with Retry-After on 429", async ({ rig }) => {
    const receiver = await rig.receiver((_, response) =>
      receiver.requests.length > 1 ? 200 : void response.writeHead(429, { "retry-after": "1" }).end(),
    );
    const local = await rig.local([
      endpoint("crm", { url: receiver.url, maxConcurrency: 1, retry: { schedule: ["0s"] } }),
    ]);
    await local.send(many(3));
    const [first, second] = await receiver.received(4);
    expect(second.at - first.at).toBeGreaterThanOrEqual(1000);
  });

  test("gets one probe per cooldown once the breaker opens, and the backlog keeps its retries", async ({ rig }) => {
    const receiver = await rig.receiver(() => (receiver.requests.length <= 6 ? 503 : 200));
    const spec = {
      url: receiver.url,
      maxConcurrency: 1,
      circuitBreaker: { failures: 3, cooldown: "200ms" },
      retry: { schedule: ["0s"] },
    };
    const local = await rig.local([endpoint("crm", spec)]);
    await local.send(many(50));
    await local.reaches("crm", { deliveries: { delivered: 50, failedAttempts: 6 } });
    const times = receiver.requests.map(({ at }) => at);
    for (const probe of [3, 4, 5, 6]) expect(times[probe] - times[probe - 1]).toBeGreaterThanOrEqual(200);
  });
});

test("failing for too long disables, and a success starts the clock again", () => {
  const policy = { failingForMs: 100, consecutiveFailures: 0 };
  const after = (...attempts) =>
    attempts.reduce(
      (activity, [startedAt, error]) =>
        afterAttempt(activity, { attempt: { ...anAttempt(1, error), startedAt, request: {} } }, policy),
      noActivity(),
    );
  expect(after([0, "x"], [100, "x"]).disabled).toBe("every attempt has failed for 100ms");
  expect(after([0, "x"], [50], [100, "x"], [199, "x"]).disabled).toBeUndefined();
});
