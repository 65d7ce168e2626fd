import { gzipSync } from "node:zlib";
import { CloudEvent, HTTP } from "cloudevents";
import { describe, expect } from "vitest";
import { SAVED_AS } from "../../support/encodings.js";
import { endpoint } from "../../support/manifests.js";
import { test as base } from "../../support/rig.js";
import { until } from "../../support/wait.js";

const test = base.extend({
  sink: async ({ rig }, use) => {
    const receiver = await rig.receiver();
    const local = await rig.local([endpoint("crm", { url: receiver.url })]);
    const arrival = (id: string) => until(`event ${id}`, () => receiver.bodies.find((body) => body.id === id));
    await use({ local, receiver, arrival });
  },
});

describe.concurrent("publishing", () => {
  test("gives the same event however the body was saved or sent", async ({ sink: { local, receiver, arrival } }) => {
    const text = (id: string) => `{\n "id": "${id}",\n "type": "a",\n "data": {"name": "Zoë €"}\n}\n`;
    const forms = {
      ...Object.fromEntries(Object.entries(SAVED_AS).map(([id, save]) => [id, { body: save(text(id)) }])),
      gzip: { body: gzipSync(text("gzip")), headers: { "content-encoding": "gzip" } },
      curl: { body: text("curl"), headers: { "content-type": "application/x-www-form-urlencoded" } },
      fetch: { body: text("fetch"), headers: { "content-type": "text/plain;charset=UTF-8" } },
      charset: {
        body: Buffer.from(text("charset").replace("€", "\x80"), "latin1"),
        headers: { "content-type": 'application/json; charset="windows-1252"' },
      },
    };
    for (const [id, form] of Object.entries(forms)) {
      expect(await local.at("/events", form)).toMatchObject({
        status: 202,
        body: { id, duplicate: false, deliveries: 1 },
      });
      await arrival(id);
      expect(receiver.requests.at(-1).text).toMatch(/"data":\{"name": "Zoë €"\}\}$/);
    }
  });

  test("delivers an id once, from the body or from Idempotency-Key", async ({ sink: { local, receiver } }) => {
    expect(await local.send('{"id":12345678901234567890,"type":"a","data":1}')).toEqual({
      id: "12345678901234567890",
      duplicate: false,
      deliveries: 1,
    });
    await local.reaches("crm", { deliveries: { delivered: 1 } });
    const repeat = await local.at("/events/a", { body: "2", headers: { "idempotency-key": "12345678901234567890" } });
    expect(repeat).toMatchObject({ status: 202, body: { duplicate: true, state: "delivered", deliveries: 1 } });
    const pair = () =>
      local.send(
        [
          { type: "a", data: 3 },
          { type: "a", data: 4 },
        ],
        { headers: { "idempotency-key": "pair" } },
      );
    expect((await pair()).items).toMatchObject([{ duplicate: false }, { duplicate: false }]);
    expect((await pair()).items).toMatchObject([{ duplicate: true }, { duplicate: true }]);
    await local.reaches("crm", { deliveries: { delivered: 3, pending: 0 } });
    expect(receiver.bodies.map(({ data }) => data).sort()).toEqual([1, 3, 4]);
  });

  test("takes all of an array or none of it", async ({ sink: { local } }) => {
    const good = { id: "good", type: "a", data: 1 };
    expect(await local.at("/events", { body: [good, { data: 2 }] })).toMatchObject({
      status: 400,
      body: { field: "[1].type" },
    });
    expect(await local.send([good])).toEqual({ items: [{ id: "good", duplicate: false, deliveries: 1 }] });
  });

  test("takes CloudEvents from their SDK in all three modes", async ({ sink: { local, arrival } }) => {
    const event = (id: string, more = {}) =>
      new CloudEvent({
        id,
        type: "a.b",
        source: "/shop",
        subject: "s",
        time: "2026-03-01T08:00:00Z",
        data: { n: 1 },
        ...more,
      });
    await local.at("/events", HTTP.binary(event("binary")));
    await local.at("/events", HTTP.structured(event("structured")));
    await local.at("/events", {
      body: [event("batch")],
      headers: { "content-type": "application/cloudevents-batch+json" },
    });
    for (const id of ["binary", "structured", "batch"]) {
      expect(await arrival(id)).toEqual({
        id,
        type: "a.b",
        source: "/shop",
        subject: "s",
        timestamp: "2026-03-01T08:00:00.000Z",
        data: { n: 1 },
      });
    }
    await local.at(
      "/events",
      HTTP.structured(event("bytes", { data: new Uint8Array([0, 255]), datacontenttype: "image/png" })),
    );
    expect(await arrival("bytes")).toMatchObject({ data_base64: "AP8=" });
  });

  test("carries an event of several megabytes", async ({ sink: { local, arrival } }) => {
    const data = "x".repeat(7 * 1024 * 1024);
    await local.send({ id: "large", type: "a", data });
    expect((await arrival("large")).data === data).toBe(true);
  });
});
