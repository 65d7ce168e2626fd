import { expect, test } from "vitest";
import { DecisionCache } from "../../../src/controller/cluster/kubernetes/decision-cache.js";

const ACCESS = { namespace: "shop", verb: "create", resource: "webhookendpoints" };

function cacheWith() {
  const world = { now: 0, answer: { kind: "allowed" }, asked: 0 };
  const cache = new DecisionCache(
    async () => ++world.asked && world.answer,
    () => world.now,
  );
  return { world, decide: async (token = "t", access = ACCESS) => (await cache.decide(token, access)).kind };
}

test("asks once for a burst, again for another namespace, and again after a while", async () => {
  const { world, decide } = cacheWith();
  await Promise.all([decide(), decide(), decide("t", { ...ACCESS, namespace: "bank" })]);
  expect(world.asked).toBe(2);
  Object.assign(world, { now: 31_000, answer: { kind: "forbidden" } });
  expect(await decide()).toBe("forbidden");
});

test("keeps a yes through an outage, for an hour at most and never past the token's expiry", async () => {
  const { world, decide } = cacheWith();
  const expiring = `a.${Buffer.from('{"exp":100}').toString("base64url")}.c`;
  await Promise.all([decide(), decide(expiring)]);
  Object.assign(world, { now: 200_000, answer: { kind: "unavailable" } });
  expect([await decide(), await decide(expiring), await decide("new")]).toEqual([
    "allowed",
    "unavailable",
    "unavailable",
  ]);
  world.now = 3_600_001;
  expect(await decide()).toBe("unavailable");
});
