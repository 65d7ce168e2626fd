/** @module-tag long */
import { createHash, createHmac, generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Webhook as Svix } from "svix";
import twilio from "twilio";
import { describe, expect } from "vitest";
import { allTables } from "../../support/databases.js";
import { endpoint, SIGNING_KEY, secret, source } from "../../support/manifests.js";
import { hookferry } from "../../support/process.js";
import { eventually, test } from "../../support/rig.js";
import { BEARER, runSource } from "../../support/sources.js";

const BODY = '{"type":"a"}';
const mac = (text: string, encoding = "hex") => createHmac("sha256", SIGNING_KEY).update(text).digest(encoding);
const basic = (pair: string) => ({ authorization: `Basic ${Buffer.from(pair).toString("base64")}` });
const custom = (fields: object, more = {}) => ({
  verify: { scheme: "custom", custom: { header: "X-Sig", ...fields }, ...more },
});
const statuses = (answers) => Promise.all(answers).then((all) => all.map(({ status }) => status));

async function multipart(fields: [string, string | Blob, string?][]) {
  const form = new FormData();
  for (const field of fields) form.append(...field);
  const encoded = new Response(form);
  return [Buffer.from(await encoded.arrayBuffer()), { ...BEARER, "content-type": encoded.headers.get("content-type") }];
}

describe.concurrent("a source without a preset", () => {
  test("takes Svix's headers under standard", async ({ rig }) => {
    const { post, events } = await runSource(rig, {});
    const at = new Date();
    const headers = {
      "svix-id": "msg_1",
      "svix-timestamp": `${Math.floor(at.getTime() / 1000)}`,
      "svix-signature": new Svix(SIGNING_KEY).sign("msg_1", at, BODY),
    };
    expect(await statuses([post(BODY, headers), post(`${BODY} `, headers)])).toEqual([202, 401]);
    expect(await events()).toMatchObject([{ id: "msg_1" }]);
  });

  test("takes the key in a header, and keeps that header from its mapping", async ({ rig }) => {
    const { post, events } = await runSource(rig, {
      verify: { scheme: "header", header: "X-Key" },
      map: { data: "headers" },
    });
    expect(await statuses([post(BODY, { "x-key": SIGNING_KEY }), post(BODY, { "x-key": "x" }), post(BODY)])).toEqual([
      202, 401, 401,
    ]);
    expect(JSON.stringify(await events())).not.toContain(SIGNING_KEY);
  });

  test("takes basic authentication, and asks for it", async ({ rig }) => {
    const keys = { username: "zoë", password: "p:w", "password.previous": "old" };
    const { post } = await runSource(rig, { verify: { scheme: "basic" } }, { keys });
    const pairs = ["zoë:p:w", "zoë:old", "ann:p:w", "zoë:", "p:w"];
    expect(await statuses(pairs.map((pair) => post(BODY, basic(pair))))).toEqual([202, 202, 401, 401, 401]);
    expect((await post(BODY, {})).headers["www-authenticate"]).toMatch(/^Basic realm/);
    const generated = await runSource(rig, { verify: { scheme: "basic" } });
    expect(await statuses([`any:${SIGNING_KEY}`, "any:x"].map((pair) => generated.post(BODY, basic(pair))))).toEqual([
      202, 401,
    ]);
  });

  test("verifies the method, the URL and headers, as HubSpot and Twitch sign them", async ({ rig }) => {
    const publicUrl = "https://hooks.example.com/in";
    const form = custom(
      { content: "{method}{url}{header:X-Id}{body}{timestamp}", encoding: "base64url", timestampHeader: "X-At" },
      { timestampFormat: "unixMillis" },
    );
    const { post, events } = await runSource(rig, {
      ...form,
      publicUrl,
      methods: ["POST", "PUT"],
      map: { type: "query.topic", subject: "method" },
    });
    const at = `${Date.now()}`;
    const headers = { "x-id": "7", "x-at": at, "x-sig": mac(`PUT${publicUrl}?topic=a.b7${BODY}${at}`, "base64url") };
    const answers = [
      post(BODY, headers, "?topic=a.b", "PUT"),
      post(BODY, headers, "?topic=a.b", "POST"),
      post(BODY, headers, "?topic=a.c", "PUT"),
      post(BODY, { ...headers, "x-id": "8" }, "?topic=a.b", "PUT"),
    ];
    expect(await statuses(answers)).toEqual([202, 401, 401, 401]);
    expect(await events()).toMatchObject([{ type: "a.b", subject: "PUT" }]);
  });

  test.for([
    [";", "ts={timestamp};h1={signature}", (at, right) => `h1=00; ts=${at}; h1=${right}`],
    [" ", "t={timestamp},v1={signature}", (at, right) => `t=1,v1=00 t=${at},v1=${right}`],
  ])("finds the one right signature among values parted by '%s'", async ([separator, value, write], { rig }) => {
    const { post } = await runSource(rig, custom({ content: "{timestamp}:{body}", separator, value }));
    const signed = (at: number, body = BODY) => post(BODY, { "x-sig": write(at, mac(`${at}:${body}`)) });
    const now = Math.floor(Date.now() / 1000);
    expect(await statuses([signed(now), signed(now, "other"), signed(now - 1000)])).toEqual([202, 401, 401]);
  });

  test("takes no body that a signature over {form} does not cover", async ({ rig }) => {
    const publicUrl = "https://hooks.example.com/in";
    const { post } = await runSource(rig, { preset: "twilio", publicUrl });
    const signed = (body, query = "", fields = {}, type = "application/json") =>
      post(
        body,
        {
          "content-type": type,
          "x-twilio-signature": twilio.getExpectedTwilioSignature(SIGNING_KEY, publicUrl + query, fields),
        },
        query,
      );
    const stated = `?bodySHA256=${createHash("sha256").update(BODY).digest("hex")}`;
    const repeated = signed("b=2&a=y&a=x", "", { a: ["y", "x"], b: "2" }, "application/x-www-form-urlencoded");
    expect(await statuses([signed(BODY, stated), signed(`${BODY} `, stated), signed(BODY), repeated])).toEqual([
      200, 401, 401, 200,
    ]);
  });

  test("takes what an endpoint signs with a key pair, or with two keys", async ({ rig }) => {
    const pem = (key, type) => key.export({ format: "pem", type });
    const pairs = {
      ed25519: generateKeyPairSync("ed25519"),
      "ecdsa-p256-sha256": generateKeyPairSync("ec", { namedCurve: "P-256" }),
    };
    const form = (algorithm: string) => ({
      scheme: "custom",
      secretRef: { name: "keys", key: algorithm },
      custom: {
        algorithm,
        keyEncoding: "hex",
        header: "X-Sig",
        content: "{method}{header:Content-Type}{timestamp}{body}",
        value: "t={timestamp},s={signature}",
        separator: ",",
      },
    });
    const half = (which, type) =>
      Object.fromEntries(Object.entries(pairs).map(([name, pair]) => [name, pem(pair[which], type)]));
    const names = [...Object.keys(pairs), "sha512"];
    const far = await rig.local([
      secret("keys", { ...half("publicKey", "spki"), sha512: "00ff" }),
      ...names.map((name) => source(name, { verify: form(name) })),
    ]);
    const near = await rig.local([
      secret("keys", { ...half("privateKey", "pkcs8"), sha512: "abcd", "sha512.previous": "00ff" }),
      ...names.map((name) => endpoint(name, { url: `${far.sources}/v1/sources/default/${name}`, signing: form(name) })),
    ]);
    await near.send({ type: "a", data: 1 });
    for (const name of names) await near.reaches(name, { deliveries: { delivered: 1, failedAttempts: 0 } });
  });

  test("reads a multipart form, with files as base64 and every value of a repeated name", async ({ rig }) => {
    const { post, events } = await runSource(rig, {
      verify: { scheme: "bearer" },
      map: { type: "body.event", data: '{"form": body, "files": files}' },
    });
    const file = new Blob([Buffer.from([0, 255, 13, 10])], { type: "image/png" });
    const [body, headers] = await multipart([
      ["event", "mail.in"],
      ["to", "zoë"],
      ["to", "ann"],
      ["__proto__", "x"],
      ["photo", file, "é.png"],
    ]);
    expect((await post(body, headers)).status).toBe(202);
    expect(await events()).toMatchObject([
      {
        type: "mail.in",
        data: {
          form: { to: ["zoë", "ann"], photo: "AP8NCg==" },
          files: { photo: { filename: "é.png", contentType: "image/png", size: 4 } },
        },
      },
    ]);
    const full = (count: number) => multipart(Array(count).fill(["x", ""]).with(0, ["event", "full"]));
    const answers = [
      post(...(await full(1000))),
      post(...(await full(1001))),
      post(body.subarray(0, -30), headers),
      post(body, { ...headers, "content-type": "multipart/form-data" }),
    ];
    expect(await statuses(answers)).toEqual([202, 413, 400, 400]);
  });

  test("passes a form on as it came, unless data is mapped", async ({ rig }) => {
    const { post, events } = await runSource(rig, { verify: { scheme: "bearer" }, map: { type: '"a"' } });
    const [body, headers] = await multipart([["a", "1"]]);
    await post(body, headers);
    await post("a=1", { ...BEARER, "content-type": "application/x-www-form-urlencoded" });
    expect((await events()).map(({ data_base64 }) => atob(data_base64))).toEqual([body.toString(), "a=1"]);
  });
});

describe.concurrent("a handshake", () => {
  test("can answer a HEAD, never serves HTML, and stores nothing of a stranger's", async ({ rig }) => {
    const handshake = {
      when: 'method == "HEAD" || has(query.echo)',
      response: 'query.?echo.orValue("")',
      headers: '{"X-Echo": query.?header}',
      verified: false,
    };
    const { post, status, local } = await runSource(rig, { verify: { scheme: "bearer" }, handshake });
    expect((await post(undefined, {}, "", "HEAD")).status).toBe(200);
    expect(await post(undefined, { accept: "text/html" }, "?echo=<script>stranger&header=a")).toMatchObject({
      text: "<script>stranger",
      headers: { "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff", "x-echo": "a" },
    });
    expect(
      await statuses([
        post(undefined, {}, "?echo=1&header=a%0d%0aSet-Cookie:%20b"),
        post('"stranger"', {}),
        post(undefined, BEARER),
      ]),
    ).toEqual([400, 401, 405]);
    await eventually(status, { handshakes: 2, rejected: 3, accepted: 0 });
    expect(await allTables(local)).not.toContain("stranger");
  });

  test("that would sign for strangers, like other slips, is refused by validate", async ({ rig }) => {
    const file = join(rig.folder(), "sources.json");
    const specs = [
      [
        { handshake: { when: "true", response: "hmacSha256(key, query.crc).hex()", verified: false } },
        "spec.handshake.response: uses key",
      ],
      [{ handshake: { when: "true", headers: '{"a": key}', token: "query.t" } }, "spec.handshake.headers: uses key"],
      [{ preset: "twilio" }, "spec.publicUrl: is needed"],
      [{ preset: "discord" }, "spec.verify.secretRef: is needed"],
      [{ preset: "discord", verify: { secretRef: { name: "k" }, alternative: "bearer" } }, "anyone may know"],
      [{ verify: { scheme: "header" } }, "header is needed with scheme: header"],
      [{ response: { body: "<a/>" } }, "spec.response.contentType"],
    ];
    writeFileSync(
      file,
      JSON.stringify({ apiVersion: "v1", kind: "List", items: specs.map(([spec], i) => source(`s${i}`, spec)) }),
    );
    const { code, output } = await hookferry(["validate", file]);
    expect(code).toBe(1);
    for (const [, message] of specs) expect(output).toContain(message);
  });

  test("can be tried offline", async () => {
    const { stdout } = await hookferry([
      "try",
      "examples/sources/msgraph.yaml",
      "--source",
      "msgraph",
      "--query",
      "validationToken=a%20b",
    ]);
    expect(stdout).toMatch(/It is a handshake.*HTTP 200.*< a b/s);
  });
});
