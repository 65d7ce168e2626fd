import { createHash } from "node:crypto";
import { describe, expect } from "vitest";
import { condition, endpoint } from "../../support/manifests.js";
import { test } from "../../support/rig.js";

const byPath = (requests) => Object.fromEntries(requests.map((request) => [request.url.split("/")[2], request]));

describe.concurrent("expressions and payloads", () => {
  test("a 64-bit integer keeps its digits through a transform and through sortKeys", async ({ rig }) => {
    const receiver = await rig.receiver();
    const payloads = {
      raw: { format: "raw" },
      sorted: { format: "raw", sortKeys: true },
      transformed: { transform: '{"n": data.z}' },
      failing: { transform: "data.missing" },
    };
    const local = await rig.local(
      Object.entries(payloads).map(([name, payload]) => endpoint(name, { url: `${receiver.url}/${name}`, payload })),
    );
    const body = '{"z": 18446744073709551615, "a": {"😀": 1.10, "～": -9223372036854775807, "10": 1, "9": 2}}\n';
    await local.at("/events/a", { body });
    const got = byPath(await receiver.received(3));
    expect(got.raw.text).toBe(body);
    expect(got.transformed.text).toBe('{"n":18446744073709551615}');
    expect(got.sorted.text).toBe('{"a":{"10":1,"9":2,"～":-9223372036854775807,"😀":1.1},"z":18446744073709551615}');
    const lastError = "spec.payload.transform failed: line 1, column 6: no such key: missing";
    await local.reaches("failing", { lastError, deliveries: { failed: 1, consecutiveFailures: 0 } });
  });

  test("a broken filter gives its position, keeps collecting, and is applied once it is mended", async ({ rig }) => {
    const receiver = await rig.receiver();
    const local = await rig.local([endpoint("crm", { url: receiver.url, filter: "data.total > > 1" })]);
    const ready = condition(await local.reaches("crm", { phase: "Invalid" }), "Ready");
    expect(ready).toMatchObject({
      status: "False",
      message: expect.stringContaining("spec.filter: line 1, column 14"),
    });
    const events = (prefix: string) =>
      [{ total: 500 }, { total: 5 }, {}].map((data, i) => ({ id: prefix + i, type: "a", data }));
    expect((await local.send(events("early"))).items.map(({ deliveries }) => deliveries)).toEqual([1, 1, 1]);
    local.write([endpoint("crm", { url: receiver.url, filter: "data.total > 100" })]);
    await local.reaches("crm", { deliveries: { pending: 0, delivered: 1, failed: 0 } });
    expect((await local.send(events("late"))).items.map(({ deliveries }) => deliveries)).toEqual([1, 0, 0]);
    await receiver.received(2);
    expect(receiver.bodies.map(({ id }) => id)).toEqual(["early0", "late0"]);
  });

  test("runaway expressions hold up only their own endpoints", async ({ rig }) => {
    const [healthy, other] = [await rig.receiver(), await rig.receiver()];
    const runaway = "data.list.all(a, data.list.all(b, data.list.all(c, true)))";
    const local = await rig.local([
      endpoint("healthy", { url: healthy.url }),
      endpoint("regex", { url: other.url, filter: 'data.text.matches("^(a+)+$")' }),
      endpoint("filter", { url: other.url, filter: runaway }),
      endpoint("transform", { url: other.url, payload: { transform: runaway } }),
    ]);
    await local.send(Array(1000).fill({ type: "a", data: { list: Array(300).fill(0), text: `${"a".repeat(60)}!` } }));
    await local.reaches("healthy", { deliveries: { delivered: 1000 } });
    for (const name of ["filter", "transform"]) {
      const { deliveries } = await local.reaches(name, {
        deliveries: { failed: expect.toSatisfy((count) => count > 0) },
      });
      expect(deliveries.pending).toBeGreaterThan(500);
    }
    expect(other.requests).toEqual([]);
  });

  test("success and retry.when judge by the response", async ({ rig }) => {
    const answers = [
      [200, '{"ok":false}'],
      [200, "<html>"],
      [404, '{"ok":true}'],
      [400, ""],
    ];
    const receiver = await rig.receiver((_, response) => {
      const [status, body] = answers.shift();
      response.writeHead(status).end(body);
    });
    const retry = { schedule: ["0s", "0s", "0s"], when: "response.status != 400" };
    const local = await rig.local([endpoint("crm", { url: receiver.url, success: "response.json.ok", retry })]);
    await local.send({ type: "a", data: 1 });
    const { recentAttempts } = await local.reaches("crm", { deliveries: { delivered: 1, failedAttempts: 2 } });
    expect(recentAttempts[2].error).toBe("HTTP 200, but spec.success is false");
    await local.send({ type: "a", data: 2 });
    await local.reaches("crm", { deliveries: { failed: 1, failedAttempts: 3 } });
  });

  test("64 MiB events arrive whole, beside a receiver that hangs on them", { tags: ["long"] }, async ({ rig }) => {
    const [receiver, stuck] = [await rig.receiver(), await rig.receiver(() => undefined)];
    const payload = { format: "raw" };
    const local = await rig.local(
      [
        endpoint("crm", { url: receiver.url, payload, timeout: "1m" }),
        endpoint("stuck", { url: stuck.url, payload, timeout: "10m" }),
      ],
      ["--max-event-size", "64Mi"],
    );
    const body = Buffer.alloc(64 * 1024 * 1024, "audio");
    for (let i = 0; i < 2; i++)
      expect((await local.at("/events/a", { body, headers: { "content-type": "audio/mpeg" } })).status).toBe(202);
    const digest = (bytes: Buffer) => createHash("sha1").update(bytes).digest("hex");
    expect(
      (await receiver.received(2)).map((request) => [request.headers["content-type"], digest(request.body)]),
    ).toEqual(Array(2).fill(["audio/mpeg", digest(body)]));
    expect(await stuck.received(1)).toHaveLength(1);
  });
});
