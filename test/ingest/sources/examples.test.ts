/** @module-tag long */
import { createHmac } from "node:crypto";
import { createRequire } from "node:module";
import { Readable } from "node:stream";
import { sign } from "@octokit/webhooks-methods";
import { Webhook } from "standardwebhooks";
import { request } from "undici";
import { describe, expect } from "vitest";
import { example } from "../../support/examples.js";
import { SIGNING_KEY } from "../../support/manifests.js";
import { test } from "../../support/rig.js";
import { BEARER, runSource } from "../../support/sources.js";

const hex = (text: string) => createHmac("sha256", SIGNING_KEY).update(text).digest("hex");

/** Runs a source, or the example of that name. */
const running = (rig, given, flags = []) =>
  runSource(
    rig,
    typeof given === "string" ? example(`sources/${given}.yaml`)[0].spec : { verify: { scheme: "bearer" }, ...given },
    { flags },
  );

describe.concurrent("the example source", () => {
  test("openai answers as its sender expects", async ({ rig }) => {
    const { post, events } = await running(rig, "openai");
    const signed = (id: string, body: string) =>
      post(body, {
        "webhook-id": id,
        "webhook-timestamp": `${Math.floor(Date.now() / 1000)}`,
        "webhook-signature": new Webhook(SIGNING_KEY).sign(id, new Date(), body),
      });
    for (const _ of [1, 2])
      expect(await signed("a", '{"type":"response.completed"}')).toMatchObject({ status: 200, text: '{"ok":true}' });
    expect([(await signed("b", "{}")).status, (await signed("c", "{oops")).status]).toEqual([400, 400]);
    expect(await events()).toMatchObject([{ id: "a", type: "openai.response.completed" }]);
  });

  test("elevenlabs takes a large chunked body, and knows a retry that is signed anew", async ({ rig }) => {
    const { local, events } = await running(rig, "elevenlabs");
    const body = JSON.stringify({
      type: "post_call_audio",
      data: { conversation_id: "c1", full_audio: "A".repeat(2e6) },
    });
    for (const age of [60, 0]) {
      const t = Math.floor(Date.now() / 1000) - age;
      const headers = { "elevenlabs-signature": `t=${t},v0=${hex(`${t}.${body}`)}` };
      const chunks = Readable.from([body.slice(0, 1000), body.slice(1000)]);
      expect(
        (await request(`${local.sources}/v1/sources/default/in`, { method: "POST", headers, body: chunks })).statusCode,
      ).toBe(200);
    }
    expect((await events()).map(({ data }) => JSON.stringify(data) === body)).toEqual([true]);
  });

  test("ultravox wants an event and a call id", async ({ rig }) => {
    const { post, events } = await running(rig, "ultravox");
    const bodies = [
      { event: "call.ended", call: { callId: "7" } },
      { call: { callId: "7" } },
      { event: "call.ended", call: {} },
    ];
    const answers = await Promise.all(bodies.map((body) => post(body, {}, `/${encodeURIComponent(SIGNING_KEY)}`)));
    expect(answers.map(({ status, body }) => [status, body?.field])).toEqual([
      [204, undefined],
      [400, "spec.map.type"],
      [400, "spec.map.id"],
    ]);
    expect(await events()).toMatchObject([{ type: "call.ended", subject: "7" }]);
  });

  test("github takes a real payload of every event, as JSON and as a form", async ({ rig }) => {
    const { post, events } = await running(rig, "github");
    const all = createRequire(import.meta.url)("@octokit/webhooks-examples");
    for (const [i, { name, examples }] of all.entries()) {
      const json = JSON.stringify(examples[0]);
      const [body, type] =
        i % 2
          ? [json, "application/json"]
          : [`${new URLSearchParams({ payload: json })}`, "application/x-www-form-urlencoded"];
      const headers = {
        "content-type": type,
        "x-github-event": name,
        "x-github-delivery": `d${i}`,
        "x-hub-signature-256": await sign(SIGNING_KEY, body),
      };
      expect((await post(body, headers)).text).toBe("");
    }
    expect(await events()).toMatchObject(
      all.map(({ name, examples: [data] }, i) => ({
        id: `d${i}`,
        type: ["github", name, data.action].filter(Boolean).join("."),
        data,
      })),
    );
  });

  test("alertmanager gives each firing and each resolving once, and is slowed down with 503", async ({ rig }) => {
    const { post, events } = await running(rig, "alertmanager", ["--namespace-rate", "1"]);
    const alert = (status, startsAt) => ({ status, startsAt, fingerprint: "f1", labels: { alertname: "DiskFull" } });
    const alerts = [
      alert("firing", "1"),
      alert("firing", "1"),
      alert("resolved", "1"),
      ...Array(100).fill(alert("firing", "2")),
    ];
    expect((await post({ version: "4", alerts })).status).toBe(202);
    expect(await post({ version: "4", alerts })).toMatchObject({
      status: 503,
      body: { detail: expect.stringContaining("--namespace-rate") },
    });
    expect((await events()).map(({ type, subject }) => `${type} ${subject}`)).toEqual([
      "alert.firing DiskFull",
      "alert.resolved DiskFull",
      "alert.firing DiskFull",
    ]);
  });

  test("flux tells a retry from another message of the same second", async ({ rig }) => {
    const { post, events } = await running(rig, "flux");
    for (const message of ["one", "one", "two"]) {
      const body = JSON.stringify({
        involvedObject: { kind: "Kustomization", name: "apps", namespace: "flux-system" },
        reason: "Progressing",
        message,
      });
      expect((await post(body, { "x-signature": `sha256=${hex(body)}` })).status).toBe(202);
    }
    expect(await events()).toMatchObject(
      ["one", "two"].map((message) => ({
        type: "flux.Kustomization.Progressing",
        subject: "flux-system/apps",
        data: { message },
      })),
    );
  });

  test("event-exporter goes by kind, reason and count, not by the body's type", async ({ rig }) => {
    const { post, events } = await running(rig, "event-exporter");
    const event = {
      metadata: { uid: "u" },
      involvedObject: { kind: "Node", name: "n1" },
      reason: "Out of disk",
      type: "Warning",
    };
    for (const more of [{}, { count: 1 }, { count: 2 }, { series: { count: 3 } }, { count: 4, type: "Normal" }])
      expect((await post({ ...event, ...more })).status).toBe(202);
    expect(await events()).toMatchObject(
      ["u:1", "u:2", "u:3"].map((id) => ({ id, type: "kubernetes.Node.Out_of_disk" })),
    );
  });

  test("audit skips a bad item, and keeps the others' bytes", async ({ rig }) => {
    const { post, events, receiver } = await running(rig, "audit/source");
    const item = (stage) => `{"auditID": "a", "stage": "${stage}", "verb": "get", "n": 1.10}`;
    expect(
      (
        await post(
          `{"kind":"EventList","items":[${item("RequestReceived")}, 7, ${item("ResponseComplete")}]}`,
          BEARER,
          "?timeout=30s",
        )
      ).status,
    ).toBe(202);
    expect(await events()).toMatchObject([
      { id: "a:RequestReceived", type: "audit.get" },
      { id: "a:ResponseComplete" },
    ]);
    expect(receiver.requests[0].text).toContain(item("RequestReceived"));
    expect((await post({ items: null })).status).toBe(202);
    expect((await post({ kind: "EventList" })).body).toMatchObject({ status: 400, field: "spec.map.items" });
    expect((await post({ items: Array(10_001).fill(0) })).status).toBe(413);
  });

  test("argocd reads the body of its template", async ({ rig }) => {
    const { post, events } = await running(rig, "argocd");
    const [, body] = example("sources/argocd.yaml")[1].data["template.hookferry-sync"].split("body: |");
    await post(body.replace(/\{\{ toJson \S*\.(\w+) \}\}/g, '"$1"'));
    expect(await events()).toMatchObject([{ type: "argocd.sync.phase", subject: "name" }]);
  });
});

describe.concurrent("a mapping", () => {
  test("reads forms and computed lists, and cannot make a reserved type", async ({ rig }) => {
    const { post, events } = await running(rig, {
      map: { items: 'body.to.split(",")', type: "body.type", subject: "item" },
    });
    const form = { ...BEARER, "content-type": "application/x-www-form-urlencoded", "idempotency-key": "k" };
    for (const body of ["type=sms&to=a%2Cb", "type=sms&to=a%2Cb"]) await post(body, form);
    await post({ type: "k8s.Pod.BackOff", to: "c" });
    expect(await events()).toMatchObject([
      { id: "k:0", data: "a" },
      { id: "k:1", subject: "b" },
    ]);
  });

  test("cannot multiply a body without end", async ({ rig }) => {
    const { post } = await running(rig, { map: { items: "body.items", type: '"a"', data: "body" } }, [
      "--max-event-size",
      "64Ki",
    ]);
    expect((await post({ items: Array(5000).fill(0) })).status).toBe(413);
  });
});
