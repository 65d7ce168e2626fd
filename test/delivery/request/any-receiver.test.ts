/** @module-tag long */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect } from "vitest";
import { Clock } from "../../support/clock.js";
import { allTables, DATABASES, storeFlags } from "../../support/databases.js";
import { endpoint, secret } from "../../support/manifests.js";
import { hookferry } from "../../support/process.js";
import { test } from "../../support/rig.js";

const flagsFor = storeFlags();
const NO_RETRY = { retry: { schedule: [] } };
const ORDER = { type: "order.created", data: { id: "a/b c", n: 7, tags: ["x", "y"], note: '<b> & "é"\r\nX: 1' } };

/** One endpoint for each of `specs`, each with a receiver of its own, and one event sent to them all. */
async function sendTo(rig, specs: Record<string, [spec: object, behaviour?]>, more = [], event = ORDER) {
  const receivers = {};
  for (const [name, [, behaviour]] of Object.entries(specs)) receivers[name] = await rig.receiver(behaviour);
  const endpoints = Object.entries(specs).map(([name, [spec]]) =>
    endpoint(name, { ...NO_RETRY, ...spec, url: receivers[name].url + (spec.url ?? "") }),
  );
  const local = await rig.local([...more, ...endpoints], ["--log-level", "trace"]);
  await local.send(event);
  const results = {};
  for (const name of Object.keys(specs)) {
    const status = await local.reaches(name, { recentAttempts: [{}] });
    const [{ id }] = (await local.at(`/deliveries?endpoint=${name}`)).body.items;
    const { state, attempts } = (await local.at(`/deliveries/${id}`)).body;
    const [got] = receivers[name].requests;
    results[name] = {
      ...got,
      method: got?.request.method,
      state,
      error: status.lastError,
      logged: attempts[0],
      status,
    };
  }
  return { local, results };
}

describe.concurrent("a request", () => {
  test("can be a form, XML or text, with any method, path, query and headers", async ({ rig }) => {
    const { results } = await sendTo(rig, {
      form: [
        {
          payload: {
            encoding: "form",
            transform: '{"id": data.id, "n": data.n, "tag": data.tags, "no": null, "j": toJson(data.tags)}',
          },
        },
      ],
      raw: [{ payload: { format: "raw", encoding: "form", sortKeys: true } }],
      xml: [
        {
          payload: {
            encoding: "text",
            contentType: "application/xml",
            transform: '"<n>" + xmlEscape(data.note) + "</n>"',
          },
        },
      ],
      put: [
        {
          url: "/?v=1",
          request: { method: "PUT", path: '["orders", data.id, data.n]', query: '{"tag": data.tags, "id": data.id}' },
        },
      ],
      get: [
        {
          request: { method: "GET" },
          headers: [
            { name: "X-Note", expression: "data.note" },
            { name: "X-No", expression: "data.?no" },
          ],
        },
      ],
      batch: [{ batch: { maxEvents: 1 }, request: { method: "DELETE", query: '{"id": events.map(e, e.data.n)}' } }],
    });
    expect(results).toMatchObject({
      form: {
        text: "id=a%2Fb+c&n=7&tag=x&tag=y&j=%5B%22x%22%2C%22y%22%5D",
        headers: { "content-type": "application/x-www-form-urlencoded" },
      },
      raw: {
        text: expect.stringMatching(/^id=a%2Fb\+c&n=7&note=/),
        logged: { request: { body: expect.stringMatching(/^id=/) } },
      },
      xml: { text: "<n>&lt;b&gt; &amp; &quot;é&quot;&#13;\nX: 1</n>", headers: { "content-type": "application/xml" } },
      put: {
        method: "PUT",
        url: "/hooks/orders/a%2Fb%20c/7?v=1&tag=x&tag=y&id=a%2Fb%20c",
        logged: { request: { method: "PUT", url: expect.stringMatching(/\/hooks\/orders\/a%2Fb%20c\/7\?\[masked]$/) } },
      },
      get: {
        method: "GET",
        text: "",
        headers: { "x-note": '<b> & "%C3%A9"%0D%0AX: 1' },
        logged: { request: { body: "" } },
      },
      batch: { method: "DELETE", url: "/hooks?id=7", state: "delivered" },
    });
    expect(Object.keys(results.get.headers).filter((name) => /content|x-no$/.test(name))).toEqual([]);
  });

  test("that cannot be made fails with the field and the cause, and is not sent", async ({ rig }) => {
    const cases = {
      dots: [{ request: { path: '["a", ".."]' } }, 'spec.request.path failed: a step is empty, or is "." or ".."'],
      text: [{ request: { path: "data.id" } }, "not a list of steps"],
      twice: [{ url: "?id=1", request: { query: '{"id": data.n}' } }, "the URL has already"],
      nested: [{ payload: { encoding: "form", transform: '{"a": data}' } }, "toJson"],
      number: [{ payload: { encoding: "text", transform: "data.n" } }, "not a string"],
      header: [{ headers: [{ name: "X", expression: "data.nope" }] }, "spec.headers[0].expression failed"],
    };
    const { results } = await sendTo(
      rig,
      Object.fromEntries(Object.entries(cases).map(([name, [spec]]) => [name, [spec]])),
    );
    for (const [name, [, cause]] of Object.entries(cases))
      expect(results[name]).toMatchObject({
        state: "failed",
        method: undefined,
        error: expect.stringContaining(cause),
      });
  });

  test("can hold a secret, which is kept nowhere in any encoding, even when the receiver echoes it", async ({
    rig,
  }) => {
    const key = 'Zq7x/R0ut1ng+K3y"&<Wm9pLk2';
    const echo = ({ url, headers, text }, response) =>
      void response
        .writeHead(308, { location: url, "content-encoding": "gzip" })
        .end(gzipSync(`${url} ${headers["x-a"]} ${text}`));
    const secrets = [{ name: "k", secretKeyRef: { name: "s", key: "k" } }];
    const payload = (transform: string, encoding?: string) => [{ payload: { secrets, transform, encoding } }, echo];
    const { local, results } = await sendTo(
      rig,
      {
        plain: payload('{"key": secrets.k, "n": data.n}'),
        coded: payload(
          '{"a": base64.encode("u:" + secrets.k), "b": bytes(secrets.k).hex(), "c": secrets.k.upperAscii(), "d": secrets.k.substring(5)}',
          "form",
        ),
        xml: payload('xmlEscape(secrets.k) + " " + urlEscape(secrets.k)', "text"),
        line: [
          {
            payload: { secrets },
            request: { path: "[secrets.k]", query: '{"k": secrets.k}' },
            headers: [{ name: "X-A", expression: "base64.encode(secrets.k)" }],
          },
          echo,
        ],
        failing: payload("fromJson(secrets.k)"),
      },
      [secret("s", { k: key })],
    );
    expect(JSON.parse(results.plain.text)).toEqual({ key, n: 7 });
    expect(results.plain.logged).toMatchObject({
      request: { body: '{"key":"***","n":7}' },
      response: { body: expect.stringContaining('"n":7') },
    });
    expect(results.line).toMatchObject({
      headers: { "x-a": btoa(key) },
      logged: { request: { headers: { "X-A": btoa("***") } } },
    });
    const kept = [
      await allTables(local),
      local.logs,
      JSON.stringify(Object.values(results).map(({ logged, status }) => [logged, status])),
    ].join();
    const forms = [
      "R0ut1ng",
      "Wm9pLk2",
      "R0UT1NG",
      btoa(key).slice(0, 12),
      btoa(`u:${key}`).slice(4, 16),
      Buffer.from(key).toString("hex").slice(0, 16),
    ];
    expect(forms.filter((form) => kept.includes(form))).toEqual([]);
  });

  test("whose Content-Type disagrees with its encoding is warned of by validate", async ({ rig }) => {
    const file = join(rig.folder(), "endpoints.json");
    const url = "https://crm.example.com/";
    const xml = [{ name: "Content-Type", value: "application/xml" }];
    const check = (...specs) => {
      writeFileSync(
        file,
        JSON.stringify({
          apiVersion: "v1",
          kind: "List",
          items: specs.map((spec, i) => endpoint(`e${i}`, { url, ...spec })),
        }),
      );
      return hookferry(["validate", "--strict", file]);
    };
    const { code, output } = await check(
      { headers: xml, payload: { transform: "data.xml" } },
      { payload: { transform: '"a=" + data.a' } },
      { payload: { encoding: "form", contentType: "application/json", transform: "data" } },
      { payload: { encoding: "form" } },
      { payload: { secrets: [{ name: "k", secretKeyRef: { name: "s", key: "k" } }] } },
      { request: { method: "GET" }, payload: { transform: "data" } },
    );
    expect(code).toBe(1);
    for (const text of [
      "but the body is JSON",
      "sent in quotes",
      "URL-encoded form",
      "needs a transform",
      "no expression reads secrets.k",
      "a GET has no body",
    ])
      expect(output).toContain(text);
    expect(
      (
        await check(
          { headers: xml, payload: { encoding: "text", transform: "data.xml" } },
          { headers: xml, payload: { format: "raw" } },
        )
      ).code,
    ).toBe(0);
  });
});

describe.concurrent("an answer", () => {
  const OK = { success: "response.json.ok" };
  const coded = (coding: string, bytes) => (_, response) =>
    void response.writeHead(200, { "content-encoding": coding }).end(bytes);
  const raw =
    (text: string) =>
    ({ request }) =>
      void request.socket.end(text);

  test("is decompressed, within a limit, before success reads it", async ({ rig }) => {
    const json = '{"ok":true}';
    const bomb = coded("gzip", gzipSync(Buffer.alloc(20 * 1024 * 1024, " ")));
    const good = {
      gzip: ["gzip", gzipSync(json)],
      zlib: ["deflate", deflateSync(json)],
      raw: ["deflate", deflateRawSync(json)],
      br: ["br", brotliCompressSync(json)],
      mislabelled: ["UTF-8", json],
    };
    const { results } = await sendTo(rig, {
      ...Object.fromEntries(Object.entries(good).map(([name, how]) => [name, [OK, coded(...how)]])),
      bomb: [OK, bomb],
      unread: [{}, bomb],
      corrupt: [OK, coded("gzip", gzipSync(json).subarray(0, 15))],
    });
    for (const name of Object.keys(good))
      expect(results[name]).toMatchObject({ state: "delivered", logged: { response: { body: json } } });
    expect(results).toMatchObject({
      bomb: { error: expect.stringContaining("larger than the limit of 1 MiB once decompressed") },
      unread: { state: "delivered" },
      corrupt: { error: expect.stringContaining("not valid gzip") },
    });
  });

  test("counts once its 2xx has come, unless an expression needs the body", async ({ rig }) => {
    const short = (status = 200) => raw(`HTTP/1.1 ${status} X\r\nContent-Length: 99\r\n\r\nok`);
    const { results } = await sendTo(rig, {
      short: [{}, short()],
      status: [{ success: "response.status == 200" }, short()],
      chunks: [{}, raw("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n")],
      stalls: [{ timeout: "2s" }, (_, response) => void response.write("x")],
      needed: [OK, short()],
      error: [{}, short(500)],
      interim: [
        {},
        raw(
          "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n",
        ),
      ],
      alone: [{}, raw("HTTP/1.1 100 Continue\r\n\r\n")],
    });
    const delivered = Object.keys(results).filter((name) => results[name].state === "delivered");
    expect(delivered).toEqual(["short", "status", "chunks", "stalls", "interim"]);
    expect([results.needed.error, results.error.error]).toEqual([
      "connection closed before the answer was complete",
      "HTTP 500",
    ]);
  });

  test("that redirects is told with its target, without the query or credentials", async ({ rig }) => {
    const to = (location: string) => (_, response) => void response.writeHead(308, { location }).end();
    const { results } = await sendTo(rig, {
      absolute: [{}, to("https://ann:pw@new.example/v2?token=t#f")],
      relative: [{}, to("/hooks/")],
      stepped: [{ request: { path: "[data.n]" } }, to("https://new.example/7")],
    });
    expect(Object.values(results).map(({ error }) => error.split(" (")[0].replace(/127[\d.:]+/, "here"))).toEqual([
      "HTTP 308 to https://new.example/v2",
      "HTTP 308 to http://here/hooks/",
      "HTTP 308 to https://new.example/…",
    ]);
  });
});

test.concurrent.for(DATABASES)(
  "dedupe sends one of eleven like events in a window that outlasts a restart, on %s",
  async (database, { rig }) => {
    const [receiver, other] = [await rig.receiver(), await rig.receiver()];
    const clock = new Clock(rig);
    const dedupe = { key: "event.subject + data.message", window: "10m" };
    const local = await rig.local(
      [endpoint("chat", { url: receiver.url, dedupe }), endpoint("all", { url: other.url })],
      await flagsFor(database),
      clock.env,
    );
    const error = { type: "flux.error", subject: "apps", data: { message: "build failed" } };
    await Promise.all([local.send(Array(5).fill(error)), ...Array.from({ length: 5 }, () => local.send(error))]);
    await local.reaches("chat", { deliveries: { delivered: 1 } });
    await local.restart("SIGTERM");
    await local.send([error, { ...error, subject: "infra" }, { ...error, data: {} }, { ...error, data: {} }]);
    await local.reaches("chat", {
      deliveries: { delivered: 4, pending: 0 },
      lastError: expect.stringContaining("spec.dedupe.key failed"),
    });
    const { items } = (await local.at("/deliveries?endpoint=chat&state=cancelled")).body;
    const first = receiver.requests[0].headers["webhook-id"];
    expect(items.map(({ lastError }) => lastError)).toEqual(
      Array(10).fill(`a repeat of delivery ${first}, by spec.dedupe`),
    );
    await other.received(14);
    await clock.advance(local, 601_000);
    await local.send([error, error]);
    await local.reaches("chat", { deliveries: { delivered: 5, pending: 0 } });
  },
);
