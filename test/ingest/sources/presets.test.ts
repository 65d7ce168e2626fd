/** @module-tag long */
import { describe, expect } from "vitest";
import { parse } from "yaml";
import { SOURCE_PRESETS } from "../../../src/resources/source.js";
import { allTables, DATABASES, storeFlags } from "../../support/databases.js";
import { example } from "../../support/examples.js";
import { SIGNING_KEY } from "../../support/manifests.js";
import { hookferry } from "../../support/process.js";
import { eventually, test } from "../../support/rig.js";
import { runSource } from "../../support/sources.js";
import { KEY, SENDERS } from "./senders.js";

const flagsFor = storeFlags();
const specOf = (preset: string) => example(`sources/${preset}.yaml`)[0].spec;

async function meets(rig, spec, sender) {
  const { keys = { secret: KEY }, path = "", body, greeting, answer = {}, event } = sender;
  const { post, events, status, local } = await runSource(rig, spec, { keys });
  if (greeting) {
    const signature = greeting.unsigned ? {} : await sender.sign(greeting.body);
    expect(
      await post(greeting.body, { ...signature, ...greeting.headers }, greeting.path, greeting.method),
    ).toMatchObject(greeting.answer);
    if (!greeting.unsigned) expect((await post(greeting.body, {})).status).toBe(401);
    expect((await local.at("/events")).body.items).toEqual([]);
  }
  const [from, to] = sender.byToken ? [KEY, `${KEY.slice(0, -1)}6`] : ["4417", "4418"];
  const headers = await sender.sign(body);
  const altered = sender.byToken ? JSON.parse(JSON.stringify(headers).replace(from, to)) : headers;
  expect((await post(body.replace(from, to), altered, path.replace(from, to))).status).toBe(401);
  for (const _ of [1, 2]) {
    const sent = await post(body, await sender.sign(body), path);
    expect(sent).toMatchObject(answer);
    expect(sent.status).toBeLessThan(300);
  }
  expect(await events()).toMatchObject([event]);
  await eventually(status, { accepted: 1, duplicates: 1, ...(greeting && { handshakes: 1 }) });
  expect((await allTables(local)) + local.logs).not.toContain(KEY);
}

describe.concurrent("a preset", () => {
  test.for(Object.keys(SENDERS))(
    "%s passes its handshake, delivers once what is sent twice, and refuses one changed byte",
    async (preset, { rig }) => {
      expect(specOf(preset).preset).toBe(preset);
      await meets(rig, specOf(preset), SENDERS[preset]);
    },
  );

  test("is nothing but the fields that hookferry try prints", { tags: ["long"] }, async ({ rig }) => {
    for (const preset of SOURCE_PRESETS) {
      const { spec } = parse((await hookferry(["try", "--preset", preset])).stdout);
      expect(spec.verify.scheme).toBeDefined();
      if (SENDERS[preset]) await meets(rig, { ...spec, publicUrl: specOf(preset).publicUrl }, SENDERS[preset]);
    }
  });

  test("slack makes JSON of a slash command, and reads an interaction's payload", async ({ rig }) => {
    const { post, events } = await runSource(rig, specOf("slack"), { keys: { secret: KEY } });
    const payload = JSON.stringify({ type: "block_actions", trigger_id: "t2", team: { id: "T1" } });
    for (const body of ["command=%2Fdeploy&text=a+b&trigger_id=t1", `${new URLSearchParams({ payload })}`])
      await post(body, { ...SENDERS.slack.sign(body), "content-type": "application/x-www-form-urlencoded" });
    expect(await events()).toMatchObject([
      { type: "slack.command", id: "t1", data: { command: "/deploy", text: "a b" } },
      { type: "slack.block_actions", id: "t2", subject: "T1" },
    ]);
  });

  test("meta refuses a handshake with the wrong token, and says so in status", async ({ rig }) => {
    const { post, status } = await runSource(rig, specOf("meta"), { keys: SENDERS.meta.keys });
    for (const token of ["other", KEY])
      expect((await post(undefined, {}, `?hub.mode=subscribe&hub.verify_token=${token}&hub.challenge=1`)).status).toBe(
        401,
      );
    await eventually(status, { rejected: 2, lastError: "the key that spec.handshake.token looks for is wrong" });
  });

  test("discord and eventgrid answer the handshake of their other form too", async ({ rig }) => {
    const discord = await runSource(rig, specOf("discord"), { keys: SENDERS.discord.keys });
    expect((await discord.post('{"type":0}', await SENDERS.discord.sign('{"type":0}'))).status).toBe(204);
    const { post, events } = await runSource(rig, specOf("eventgrid"), { keys: { secret: KEY } });
    const validation = { eventType: "Microsoft.EventGrid.SubscriptionValidationEvent", data: { validationCode: "c" } };
    expect((await post([validation], {}, `/${KEY}`)).body).toEqual({ validationResponse: "c" });
    await post(
      [
        { id: "1", eventType: "a", subject: "é".repeat(600) },
        { id: "2", eventType: "b" },
      ],
      {},
      `/${KEY}`,
    );
    expect([await events(), await discord.events()]).toMatchObject([
      [{ type: "eventgrid.a" }, { type: "eventgrid.b" }],
      [],
    ]);
  });

  test("msgraph refuses a batch of which one notice has the wrong state", async ({ rig }) => {
    const { post } = await runSource(rig, specOf("msgraph"), { keys: { secret: KEY } });
    for (const value of [
      [],
      [{ clientState: KEY }, { clientState: "x" }],
      [{ clientState: KEY }, {}],
      [{ clientState: null }],
    ])
      expect((await post({ value }, {})).status).toBe(401);
  });

  test("that is older than its scheme still takes Standard Webhooks, and its sender's own form", async ({ rig }) => {
    const { Webhook } = await import("standardwebhooks");
    const { post, events } = await runSource(rig, { preset: "audit" });
    const body = (auditID) => JSON.stringify({ items: [{ auditID, stage: "s", verb: "get" }] });
    const at = new Date();
    await post(body("a"));
    await post(body("b"), {
      "webhook-id": "1",
      "webhook-timestamp": `${Math.floor(at.getTime() / 1000)}`,
      "webhook-signature": new Webhook(SIGNING_KEY).sign("1", at, body("b")),
    });
    expect(await events()).toMatchObject([{ id: "a:s" }, { id: "b:s" }]);
  });
});

describe.concurrent("only a true repeat is dropped", () => {
  const alert = (status, alertname = "DiskFull") => ({
    alerts: [{ status, startsAt: "1", fingerprint: alertname, labels: { alertname } }],
  });

  test.for(DATABASES)(
    "an alert that fires again with the same start is an event, across a restart, on %s",
    async (database, { rig }) => {
      const { post, events, local } = await runSource(
        rig,
        { preset: "alertmanager" },
        { flags: await flagsFor(database) },
      );
      for (const status of ["firing", "firing", "resolved", "resolved"]) await post(alert(status));
      await events();
      await local.restart("SIGTERM");
      await Promise.all([post(alert("firing")), post(alert("firing"))]);
      for (const status of ["firing", "resolved", "firing"]) await post(alert(status));
      expect((await events()).map(({ type }) => type.slice(6))).toEqual([
        "firing",
        "resolved",
        "firing",
        "resolved",
        "firing",
      ]);
    },
  );

  test("a resolution that the filter rejects still ends the firing, and the Watchdog is never a repeat", async ({
    rig,
  }) => {
    const map = { keepRepeats: 'item.labels.alertname == "Watchdog"' };
    const { post, events } = await runSource(rig, { preset: "alertmanager", filter: 'item.status == "firing"', map });
    for (const status of ["firing", "resolved", "firing", "firing"]) await post(alert(status));
    for (const _ of [1, 2, 3]) await post(alert("firing", "Watchdog"));
    expect((await events()).map(({ subject }) => subject)).toEqual([
      "DiskFull",
      "DiskFull",
      "Watchdog",
      "Watchdog",
      "Watchdog",
    ]);
  });

  test.for([
    ["its preset", { preset: "shopify" }],
    [
      "fields of one's own",
      {
        verify: { scheme: "custom", custom: { header: "X-Shopify-Hmac-Sha256", encoding: "base64" } },
        map: { type: 'headers["x-shopify-topic"]' },
      },
    ],
  ])("equal signed bodies under two topics are two events, with %s", async ([, spec], { rig }) => {
    const { post, events } = await runSource(rig, spec, { keys: { secret: KEY } });
    const { "x-shopify-hmac-sha256": signature } = SENDERS.shopify.sign("{}");
    for (const topic of ["orders/paid", "orders/updated", "orders/paid"])
      await post("{}", { "x-shopify-hmac-sha256": signature, "x-shopify-topic": topic });
    expect(await events()).toHaveLength(2);
  });

  test("a sender's own id comes before a digest of the body", async ({ rig }) => {
    const { post, events } = await runSource(rig, { preset: "flux", verify: { scheme: "bearer" } });
    const body = { involvedObject: { kind: "K", name: "n" }, reason: "R" };
    for (const key of ["a", "b", "a"])
      await post(body, { authorization: `Bearer ${SIGNING_KEY}`, "idempotency-key": key });
    expect(await events()).toMatchObject([{ id: "a" }, { id: "b" }]);
  });
});
