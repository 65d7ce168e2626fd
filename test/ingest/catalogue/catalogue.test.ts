import { Parser } from "@asyncapi/parser";
import { describe, expect } from "vitest";
import { resolveEventType } from "../../../src/ingest/catalogue/catalogue.js";
import { formatProblem } from "../../../src/resources/parse.js";
import { example } from "../../support/examples.js";
import { endpoint, resource, secret, source } from "../../support/manifests.js";
import { hookferry } from "../../support/process.js";
import { test } from "../../support/rig.js";

const eventType = (name: string, spec: object, metadata?: object) =>
  resource("WebhookEventType", name, { type: name, ...spec }, metadata);
const GOOD = { invoice: "1", lines: [{ sku: "tea", cents: 1 }] };

describe.concurrent("the catalogue", () => {
  test("refuses what breaks an enforced schema, by every way in, and names the field", async ({ rig }) => {
    const local = await rig.local([
      ...example("catalogue.yaml"),
      eventType("loose", { schema: { type: "string" } }),
      endpoint("out", { url: "https://crm.example/", suspend: true, call: {} }),
      secret("key", { secret: "t" }),
      source("in", { verify: { scheme: "bearer", secretRef: { name: "key" } }, map: { data: "body.data" } }),
    ]);
    const paid = (data) => ({ type: "invoice.paid", data });
    const bad = paid({ ...GOOD, lines: [GOOD.lines[0], { sku: "tea", cents: -1 }] });
    const answers = [
      await local.at("/events", { body: bad }),
      await local.at("/events", { body: [paid(GOOD), paid({ lines: [] })] }),
      await local.at("/events/invoice.paid", { body: "text", headers: { "content-type": "text/plain" } }),
      await local.at("/endpoints/out/call", { body: bad }),
      await local.call("/v1/sources/default/in", { body: bad, token: "t" }),
    ];
    expect(answers.map(({ status, body }) => `${status} ${body.field}`)).toEqual([
      "422 data.lines[1].cents",
      "422 [1].data.invoice",
      "422 data",
      "422 data.lines[1].cents",
      "422 data.lines[1].cents",
    ]);
    expect(answers[0].body.detail).toBe('data.lines[1].cents: must be >= 0 (WebhookEventType "invoice-paid")');
    await local.send([paid(GOOD), { type: "loose", data: 1 }, { type: "undeclared", data: 1 }]);
    await local.publish("elsewhere", bad);
    await local.reaches("out", { deliveries: { pending: 3 } });

    local.write([]);
    await local.child.until("the type to go", async () => (await local.at("/events", { body: bad })).status === 202);
  });

  test("cuts a catastrophic pattern short, and then rests that schema alone", async ({ rig }) => {
    const local = await rig.local([
      eventType("slow", { enforce: true, schema: { type: "string", pattern: "^(a+)+$" } }),
    ]);
    const send = () => local.at("/events", { body: { type: "slow", data: `${"a".repeat(60)}!` } });
    expect((await send()).body).toMatchObject({
      status: 422,
      detail: expect.stringContaining("could not be checked within"),
    });
    await local.child.until("a rest", async () => (await send()).status === 503);
    expect(await local.send({ type: "other", data: 1 })).toMatchObject({ duplicate: false });
  });

  test("is exported in a form that the AsyncAPI parser accepts", async ({ rig }) => {
    const tree = {
      $schema: "https://json-schema.org/draft/2020-12/schema",
      $id: "https://example.com/tree",
      $defs: { kids: { type: "array", items: { $ref: "#" } } },
      properties: { kids: { $ref: "#/$defs/kids" } },
    };
    const local = await rig.local([
      ...example("catalogue.yaml"),
      eventType("a.tree", { type: "forest/tree:grown", schema: tree, example: { kids: [{ note: null }] } }),
      eventType("bare", {}),
      eventType("private", {}, { namespace: "other" }),
    ]);
    const parse = async (text: string) => {
      const { document, diagnostics } = await new Parser().parse(text);
      expect(diagnostics.filter(({ severity }) => severity === 0)).toEqual([]);
      return document.allMessages().all();
    };
    const messages = await parse((await hookferry(["asyncapi", "--server", local.api])).stdout);
    expect(messages.map((message) => message.name())).toEqual(["forest/tree:grown", "bare", "invoice.paid"]);
    expect(messages[2].payload().properties().data.properties().lines.items().required()).toEqual(["sku", "cents"]);
    expect(await parse((await local.call("/v1/namespaces/empty/asyncapi")).text)).toEqual([]);
  });

  test.for([
    [{ schema: { type: "text" } }, "spec.schema: schema is invalid"],
    [{ schema: { $ref: "https://example.com/order.json" } }, "must point into the schema itself"],
    [{ schema: { $async: true } }, "$async"],
    [{ schema: { $schema: "http://json-schema.org/draft-04/schema#" } }, "draft-07, 2019-09 or 2020-12"],
    [{ enforce: true }, "spec.enforce: needs spec.schema"],
    [
      { schema: { properties: { at: { format: "date" } } }, example: { at: "soon" } },
      'spec.example.at: must match format "date"',
    ],
    [{ schema: { required: ["constructor"] }, example: {} }, "spec.example.constructor: is required"],
    [{ schema: { $ref: "#" }, example: {} }, "refers to itself"],
  ])("says what is wrong with %j", ([spec, message]) => {
    expect(formatProblem(resolveEventType(eventType("a", spec)).problem)).toContain(message);
  });
});
