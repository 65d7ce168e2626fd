import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { Webhook } from "standardwebhooks";
import { describe, expect } from "vitest";
import { certificate } from "../../support/certificates.js";
import { condition, endpoint, SIGNING_KEY, secret } from "../../support/manifests.js";
import { freePort } from "../../support/ports.js";
import { hang } from "../../support/receiver.js";
import { test } from "../../support/rig.js";
import { inParallel } from "../../support/wait.js";

const ORDER = { type: "order.created", data: { n: 1 } };
const NO_RETRY = { retry: { schedule: [] } };
const from = (name: string, key: string) => ({ secretKeyRef: { name, key } });

describe.concurrent("a request", () => {
  test("carries every GitHub example, and numbers and text that parsing would change, byte for byte", async ({
    rig,
  }) => {
    const examples = createRequire(import.meta.url)("@octokit/webhooks-examples").flatMap(({ examples }) => examples);
    const payloads = [
      '{ "big": 12345678901234567890, "price": 1.10, "z": "שלום 😀 \\u00e9\\/", "a": 1e3, "a": -0 }',
      ...examples.map((example, i) => JSON.stringify(example, null, i % 3)),
    ];
    expect(payloads.length).toBeGreaterThan(300);
    const receiver = await rig.receiver();
    const local = await rig.local([endpoint("crm", { url: receiver.url })]);
    await inParallel(payloads.length, 8, async (i) => {
      await local.send(`{"id":"envelope-${i}","data": ${payloads[i]} ,"type":"github"}`);
      await local.at(`/events/github?id=raw-${i}`, { body: payloads[i] });
    });
    const verifier = new Webhook(local.generated("crm-signing"));
    const arrived = new Map();
    for (const { text, headers } of await receiver.received(2 * payloads.length)) {
      arrived.set(verifier.verify(text, headers).id, text.slice(text.indexOf('"data":') + 7, -1));
    }
    expect(arrived).toEqual(
      new Map(
        payloads.flatMap((payload, i) => [
          [`envelope-${i}`, payload],
          [`raw-${i}`, payload],
        ]),
      ),
    );
  });

  test("has the spec's headers and credentials, none of which reach the store", async ({ rig }) => {
    const receiver = await rig.receiver(
      ({ headers, url }, response) => void response.end(JSON.stringify({ url, headers })),
    );
    const values = {
      key: `${SIGNING_KEY}\n`,
      token: "Bearer tok-en-1\n",
      apiKey: " api-key-2 ",
      url: `${receiver.url}/path-3?sig=query-4\n`,
    };
    const local = await rig.local([
      secret("crm", values),
      endpoint("crm", {
        urlFrom: from("crm", "url"),
        signing: { secretRef: { name: "crm", key: "key" } },
        auth: { bearer: from("crm", "token") },
        headers: [
          { name: "user-agent", value: "Acme/{1.0}" },
          { name: "X-About", template: "{namespace} {type} {id} {attempt} {deliveryId}" },
          { name: "X-Key", valueFrom: from("crm", "apiKey") },
        ],
      }),
    ]);
    await local.send({ ...ORDER, id: "é 1", source: "shop", subject: "o-1", timestamp: "2026-03-01T10:00:00+02:00" });
    const [{ url, headers, text }] = await receiver.received(1);
    expect(url).toBe("/hooks/path-3?sig=query-4");
    expect(headers).toMatchObject({
      authorization: "Bearer tok-en-1",
      "x-key": "api-key-2",
      "user-agent": "Acme/{1.0}",
      "content-type": "application/json",
      "x-about": `default order.created %C3%A9%201 1 ${headers["webhook-id"]}`,
    });
    expect(text).toBe(
      '{"id":"é 1","type":"order.created","timestamp":"2026-03-01T08:00:00.000Z","source":"shop","subject":"o-1","data":{"n":1}}',
    );
    new Webhook(SIGNING_KEY).verify(text, headers);
    await local.stop("SIGTERM");
    const stored = readFileSync(join(local.dataDir, "hookferry.db"), "latin1");
    expect(stored).toContain("Acme/{1.0}");
    expect(stored).not.toMatch(/tok-en-1|api-key-2|path-3|query-4|whsec_/);
  });

  test("is unsigned under the scheme none, and wraps data that is not JSON in base64", async ({ rig }) => {
    const receiver = await rig.receiver();
    const local = await rig.local([endpoint("crm", { url: receiver.url, signing: { scheme: "none" } })]);
    await local.at("/events/files/scan:done", {
      body: Buffer.from([0, 255]),
      headers: { "content-type": "image/png" },
    });
    const [{ headers }] = await receiver.received(1);
    expect(headers).not.toHaveProperty("webhook-signature");
    expect(receiver.bodies[0]).toMatchObject({ type: "files/scan:done", data_base64: "AP8=" });
  });

  test("trusts a private CA only when it is given, and presents a client certificate", async ({ rig }) => {
    const [server, client] = [await certificate(rig.folder(), "server"), await certificate(rig.folder(), "client")];
    const receiver = await rig.receiver(undefined, { ...server, ca: client.cert, requestCert: true });
    const local = await rig.local([
      secret("mutual", { "ca.crt": server.cert, "tls.crt": client.cert, "tls.key": client.key }),
      secret("junk", { "ca.crt": "not a certificate" }),
      endpoint("mutual", { url: receiver.url, tls: { secretRef: { name: "mutual" } } }),
      endpoint("junk", { url: receiver.url, tls: { secretRef: { name: "junk" } } }),
      endpoint("untrusting", { url: receiver.url, ...NO_RETRY }),
    ]);
    await local.send(ORDER);
    await local.reaches("mutual", { deliveries: { delivered: 1 } });
    await local.reaches("untrusting", { lastError: expect.stringContaining("not signed by a trusted CA") });
    expect(condition(await local.status("default", "junk"), "Ready").message).toContain(
      '"ca.crt" of Secret "junk" is not a PEM certificate',
    );
    expect(receiver.requests).toHaveLength(1);
  });

  test("ends with a plain cause whatever the receiver does", async ({ rig }) => {
    const elsewhere = await rig.receiver();
    const endless = (_, response) => {
      const pour = () => !response.destroyed && response.write(Buffer.alloc(65_536), pour);
      pour();
    };
    const cases = {
      hang: [hang, "no complete answer within 500ms"],
      drip: [
        ({ request }) => void request.socket.write("HTTP/1.1 200 OK\r\nX-Slow: "),
        "no complete answer within 500ms",
      ],
      reset: [({ request }) => void request.socket.resetAndDestroy(), "connection reset"],
      garbage: [({ request }) => void request.socket.end("<html>\r\n\r\n"), "the answer is not valid HTTP"],
      redirect: [
        (_, response) => void response.writeHead(307, { location: elsewhere.url }).end(),
        `HTTP 307 to ${elsewhere.url} (redirects are not followed; use the final URL)`,
      ],
    };
    const endpoints = [
      endpoint("refused", { url: `http://127.0.0.1:${await freePort()}/`, ...NO_RETRY }),
      endpoint("endless", { url: (await rig.receiver(endless)).url }),
    ];
    for (const [name, [behaviour, cause]] of Object.entries(cases)) {
      endpoints.push(
        endpoint(name, {
          url: (await rig.receiver(behaviour)).url,
          timeout: cause.includes("500ms") ? "500ms" : "1m",
          ...NO_RETRY,
        }),
      );
    }
    const local = await rig.local(endpoints);
    await local.send(ORDER);
    for (const [name, [, lastError]] of Object.entries(cases))
      await local.reaches(name, { phase: "Failing", lastError, deliveries: { failed: 1 } });
    await local.reaches("refused", { lastError: "connection refused" });
    await local.reaches("endless", { deliveries: { delivered: 1 } });
    expect(elsewhere.requests).toEqual([]);
  });

  test("is sent again at no cost when a reused connection turns out to be closed", async ({ rig }) => {
    const used = new WeakSet();
    const receiver = await rig.receiver(({ request: { socket } }) =>
      used.has(socket) ? void socket.destroy() : used.add(socket) && 200,
    );
    const local = await rig.local([endpoint("crm", { url: receiver.url, ...NO_RETRY })]);
    for (const delivered of [1, 2]) {
      await local.send(ORDER);
      await local.reaches("crm", { deliveries: { delivered, failedAttempts: 0 } });
    }
    expect(receiver.requests).toHaveLength(3);
  });
});
