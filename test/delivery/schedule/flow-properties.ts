import fc from "fast-check";
import { describe, expect } from "vitest";
import { Engine } from "../../support/engine.js";
import { Rig, test } from "../../support/rig.js";
import { anEvent } from "../../support/store.js";
import { until } from "../../support/wait.js";

const scenario = fc.record({
  steps: fc.array(
    fc.record({
      subject: fc.constantFrom("a", "b", "c"),
      count: fc.integer({ min: 1, max: 4 }),
      restart: fc.nat(4).map((n) => n === 4),
    }),
    { minLength: 6, maxLength: 10 },
  ),
  answers: fc.array(fc.record({ what: fc.constantFrom(200, 200, 200, 500, "reset"), afterMs: fc.nat(8) }), {
    minLength: 30,
    maxLength: 30,
  }),
});

/** `stores` gives the flags of a new, empty store. */
export function flowProperties(name: string, stores: (rig: Rig) => Promise<object>, replicas: number) {
  /** Publishes numbered events through failures and restarts, and gives `check` what the receiver saw. */
  function holds(spec: object, check: (seen) => void, editTo?: object) {
    // A batch that is not full may have an hour to wait.
    const fewestSent = spec.batch?.maxWait === "1h" ? spec.batch.maxEvents : 1;
    const property = fc.asyncProperty(scenario, async ({ steps, answers }) => {
      const rig = new Rig();
      const seen = [];
      const receiver = await rig.receiver(({ text, headers, at, request }, response) => {
        const { what, afterMs } = answers[seen.length] ?? { what: 200, afterMs: 0 };
        seen.push({ id: headers["x-id"], at, ok: what === 200, events: [JSON.parse(text)].flat() });
        setTimeout(() => (what === "reset" ? request.socket.destroy() : response.writeHead(what).end()), afterMs);
      });
      const base = {
        url: receiver.url,
        headers: [{ name: "X-Id", template: "{id}" }],
        timeout: "1s",
        retry: { backoff: { initial: "5ms", factor: 1, retries: 100 } },
      };
      const choice = await stores(rig);
      const engines = await Promise.all(
        Array.from({ length: replicas }, () => rig.add(new Engine(choice, { ...base, ...spec })).start()),
      );
      try {
        let published = 0;
        for (const [i, { subject, count, restart }] of steps.entries()) {
          const engine = engines[i % replicas];
          await engine.sink.store(
            Array.from({ length: count }, () => anEvent({ subject, data: Buffer.from(String(published++)) })),
          );
          if (!restart) continue;
          const before = seen.length;
          await until(
            "a request to interrupt",
            async () => seen.length > before || (await engine.pending()) < fewestSent,
          );
          await engine.stop();
          await engine.start();
        }
        if (editTo) for (const engine of engines) engine.edit({ ...base, ...editTo });
        await until("the backlog to end", async () => (await engines[0].pending()) === 0);
        expect(new Set(seen.filter(({ ok }) => ok).flatMap(({ events }) => events.map(({ data }) => data))).size).toBe(
          published,
        );
        check(seen);
      } finally {
        await rig.run();
      }
    });
    return fc.assert(property, { seed: 7, numRuns: 5, endOnFailure: true });
  }

  /** No event is first seen before the one ahead of it in its line has been accepted. */
  const inOrder = (lineOf) => (seen) => {
    const all = seen.flatMap(({ events }) => events);
    const accepted = new Set();
    for (const { events, ok } of seen) {
      const here = events.map(({ data }) => data);
      expect(here).toEqual(here.toSorted((a, b) => a - b));
      for (const event of events) {
        const ahead = all.filter((other) => lineOf(other) === lineOf(event) && other.data < event.data);
        expect(ahead.filter(({ data }) => !accepted.has(data) && !here.includes(data))).toEqual([]);
      }
      if (ok) for (const data of here) accepted.add(data);
    }
  };

  const wholeBatches = (maxEvents: number) => (seen) => {
    const batches = new Map();
    for (const { id, events } of seen) {
      if (events.length > 1) expect(id).not.toBe(events[0].id);
      expect(events).toEqual(batches.get(id) ?? events);
      expect(events.length).toBeLessThanOrEqual(maxEvents);
      batches.set(id, events);
    }
    const members = [...batches.values()].flat().map(({ data }) => data);
    expect(members).toHaveLength(new Set(members).size);
  };

  describe.concurrent(`${name}, through random failures and restarts`, { tags: replicas > 1 ? ["long"] : [] }, () => {
    test("keeps strict order", () =>
      holds(
        { ordering: "strict" },
        inOrder(() => ""),
      ));

    test("keeps each subject's order", () =>
      holds(
        { ordering: "subject" },
        inOrder(({ subject }) => subject),
      ));

    test("never passes a rate limit", () =>
      holds({ rateLimit: { requests: 6, per: "60ms" } }, (seen) => {
        for (let i = 6; i < seen.length; i++) expect(seen[i].at - seen[i - 6].at).toBeGreaterThanOrEqual(60);
      }));

    test("neither loses nor repeats a member of a batch", () =>
      holds({ batch: { maxEvents: 4, maxWait: "10ms" } }, wholeBatches(4)));

    test("splits a batch at the size limit, in order", () =>
      holds({ batch: { maxWait: "50ms" }, ordering: "subject" }, (seen) => [
        wholeBatches(7)(seen),
        inOrder(() => "")(seen),
      ]));

    test("keeps subjects apart and in order in batches", () =>
      holds({ batch: { maxEvents: 3, maxWait: "10ms", by: "subject" }, ordering: "subject" }, (seen) => {
        wholeBatches(3)(seen);
        inOrder(({ subject }) => subject)(seen);
        for (const { events } of seen) expect(new Set(events.map(({ subject }) => subject)).size).toBe(1);
      }));

    test("strands nothing when ordering and batching are turned off", () =>
      holds({ batch: { maxEvents: 3, maxWait: "1h" }, ordering: "strict" }, wholeBatches(3), {}));
  });
}
