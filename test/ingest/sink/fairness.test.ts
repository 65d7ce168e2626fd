import { expect } from "vitest";
import { NamespaceRate } from "../../../src/ingest/sink/namespace-rate.js";
import { endpoint } from "../../support/manifests.js";
import { test } from "../../support/rig.js";

const events = (count: number) => Array(count).fill({ type: "a", data: 1 });

test("a namespace over its rate gets 429, and another does not", async ({ rig }) => {
  const local = await rig.local([], ["--namespace-rate", "2"]);
  await local.send(events(200));
  for (const path of ["/events", "/events/a"]) {
    const { status, headers } = await local.at(path, { body: events(1) });
    expect([status, Number(headers["retry-after"]) > 30]).toEqual([429, true]);
  }
  expect((await local.publish("other", events(1))).items).toHaveLength(1);
});

test("the rate lets a second's worth through at once, and then holds", () => {
  let now = 0;
  const rate = new NamespaceRate(100, () => now);
  const admitted = (until: number) => {
    let count = 0;
    for (; now < until; now += 0.125) {
      try {
        rate.take("shop", 1);
        count++;
      } catch {}
    }
    return count;
  };
  expect([admitted(20), admitted(1020)]).toEqual([102, 100]);
});

test("past its backlog an endpoint's deliveries are stored as failed, and nobody else notices", async ({ rig }) => {
  const receiver = await rig.receiver();
  const local = await rig.local(
    [endpoint("dead", { url: receiver.url, suspend: true }), endpoint("well", { url: receiver.url })],
    ["--max-backlog", "3"],
  );
  for (let sent = 1; sent <= 5; sent++) {
    expect(await local.send(events(1)[0])).toMatchObject({ deliveries: 2 });
    await local.reaches("well", { deliveries: { delivered: sent, failed: 0 } });
  }
  await local.reaches("dead", {
    deliveries: { pending: 3, failed: 2 },
    lastError: expect.stringContaining("--max-backlog"),
  });
});
