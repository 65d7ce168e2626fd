/** @module-tag long */
import { createHmac } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { stringify } from "yaml";
import { checkManifests } from "../../../src/interfaces/cli/offline/check-manifests.js";
import { endpoint, resource, secret, source } from "../../support/manifests.js";
import { hookferry } from "../../support/process.js";
import { type Rig, test } from "../../support/rig.js";

const URL = "https://crm.example.com/hooks";
const schema = {
  properties: {
    order: { type: "number" },
    total: { type: "number" },
    buyer: { $ref: "#/$defs/buyer" },
    tags: { type: "object" },
  },
  $defs: { buyer: { allOf: [{ properties: { email: { type: "string" } } }] } },
};
const ORDERS = resource("WebhookEventType", "order", {
  type: "order.created",
  schema,
  example: { order: 1042, total: 250 },
});

function file(rig: Rig, objects: readonly object[] | string): string {
  const path = join(rig.folder(), "all.yaml");
  writeFileSync(path, typeof objects === "string" ? objects : objects.map((object) => stringify(object)).join("---\n"));
  return path;
}

test.for<[object, ...string[]]>([
  [
    { payload: { transform: '{"text": "Order " + data.order}' } },
    "error: .*transform: fails on the example of order.created.*write string\\(…\\)",
  ],
  [{ payload: { transform: '{"text": "Order " + string(data.order)}' } }],
  [
    { filter: "data.totl > 100" },
    'warning: .*schema has data.totl; did you mean "total"',
    'error: .*fails on the example.*did you mean "total"',
  ],
  [{ filter: 'data.?buyer.?emial.orValue("") == ""' }, 'warning: .*data.buyer.emial; did you mean "email"'],
  [{ filter: "has(data.tags) && has(data.tags.anything)" }],
  [{ filter: "has(data.buyer)", payload: { transform: "data.buyer.email" } }],
  [{ eventTypes: ["order.craeted"] }, 'warning: .*did you mean "order.created"'],
  [{ url: "http://crm.shop.svc/hook" }, "warning: .*--allow-host crm.shop.svc"],
  [{ url: "http://crm/hook" }, "warning: .*--allow-host crm "],
  [{ url: "http://crm.allowed.svc/hook" }],
])("validate on an endpoint with %j", ([spec, ...expected], { rig }) => {
  const path = file(rig, [ORDERS, endpoint("crm", { url: URL, ...spec })]);
  const { findings } = checkManifests([path], { allowHttp: true, allowHost: ["*.allowed.svc"], allowNetwork: [] });
  expect(findings.map(({ warning, message }) => `${warning ? "warning" : "error"}: ${message}`)).toEqual(
    expected.map((pattern) => expect.stringMatching(new RegExp(pattern))),
  );
});

test("validate --strict fails where nothing was checked, or no attempt could succeed", async ({ rig }) => {
  const [empty, inCluster] = [
    file(rig, "# nothing\n---\n"),
    file(rig, [endpoint("crm", { url: "http://crm.shop.svc/hook" })]),
  ];
  const stray = file(rig, [endpoint("crm", { url: URL }, { annotations: { "hookferry.dev/bakfill": "1" } })]);
  const runs = [[empty], [empty, "--strict"], [inCluster, "--strict", "--allow-http"], [stray, "--strict"]];
  expect(await Promise.all(runs.map((args) => hookferry(["validate", ...args])))).toMatchObject([
    { code: 0, output: expect.stringContaining("warning: the file is empty") },
    { code: 1 },
    { code: 1, output: expect.stringContaining("--allow-host crm.shop.svc") },
    { code: 1, output: expect.stringContaining('did you mean "backfill"') },
  ]);
});

test("try says which endpoints match and why the others do not, and shows no credential", async ({ rig }) => {
  const token = { secretKeyRef: { name: "key", key: "secret" } };
  const path = file(rig, [
    ORDERS,
    secret("key", { secret: "s3cret-value" }),
    endpoint("crm", { url: URL, auth: { bearer: token }, payload: { transform: '{"n": data.order}' } }),
    endpoint("chat", {
      urlFrom: token,
      tls: { secretRef: { name: "absent" } },
      signing: { scheme: "standard-ed25519" },
    }),
    endpoint("typo", { url: URL, filter: "data.totl > 100" }),
    endpoint("leads", { url: URL, eventTypes: ["lead.*"] }),
    source("git", {
      verify: { scheme: "github", secretRef: { name: "key" } },
      preset: "github",
      filter: "!body.draft",
    }),
  ]);
  const body = '{"action":"opened","draft":false,"order":7}';
  const signature = `X-Hub-Signature-256: sha256=${createHmac("sha256", "s3cret-value").update(body).digest("hex")}`;
  const fromGit = ["--source", "git", "-H", "X-GitHub-Event: issues", "-H", "X-GitHub-Delivery: d1", "-d"];
  const [example, broken, signed, failing, unknown] = await Promise.all(
    [
      ["--type", "order.created"],
      ["--type", "order.created", "-d", "{}"],
      [...fromGit, body, "-H", signature],
      [...fromGit, "{}"],
      ["--source", "gti"],
    ].map((args) => hookferry(["try", path, ...args])),
  );
  expect(example.code).toBe(0);
  for (const part of [
    `> POST ${URL}`,
    "> Authorization: [masked]",
    '> {"n":1042}',
    "> POST [masked]",
    'did you mean "total"?',
    "spec.eventTypes (lead.*) does not cover",
  ])
    expect(example.output).toContain(part);
  expect(example.output + signed.output).not.toContain("s3cret-value");
  expect(broken).toMatchObject({
    code: 1,
    output: expect.stringContaining("crm: matches, but its delivery would fail"),
  });
  expect(signed).toMatchObject({
    code: 0,
    output: expect.stringMatching(/credentials hold.*Event d1 of type github.issues.opened.*\{"n":7\}/s),
  });
  expect(failing).toMatchObject({
    code: 1,
    output: expect.stringMatching(/would answer 401.*no such key: draft/s),
  });
  expect(unknown).toMatchObject({ code: 1, output: expect.stringContaining('did you mean "git"?') });
});

test("try takes a stored event, with its digits", async ({ rig }) => {
  const local = await rig.local([]);
  await local.send('{"type":"a","id":"a/1","data":{"n":12345678901234567890}}');
  const path = file(rig, [endpoint("crm", { url: URL, payload: { format: "raw" } })]);
  const { stdout } = await hookferry(["try", path, "--event", "a/1", "--server", local.api, "-o", "json"]);
  expect(JSON.parse(stdout).events[0].endpoints).toMatchObject([
    { matches: true, request: { body: '{"n":12345678901234567890}' } },
  ]);
});
