import { readFileSync } from "node:fs";
import { Webhook } from "svix";
import { expect } from "vitest";
import { runPortal } from "../support/portal.js";
import { succeed } from "../support/process.js";
import { test } from "../support/rig.js";

// A second Hookferry stands for the server that is left, since it has the same API.
test("the guide's script moves customers with their keys, and can be run again", async ({ rig }) => {
  const [from, to, receiver] = await Promise.all([runPortal(rig), runPortal(rig), rig.receiver()]);
  await from.svix.eventType.create({ name: "order.paid", description: "Paid." });
  const { id: app } = await from.svix.application.create({ name: "Acme" });
  const headers = { "X-A": "1", Authorization: "Bearer t" };
  const { id } = await from.svix.endpoint.create(app, { url: receiver.url, filterTypes: ["order.paid"], headers });
  const [, script] = /```js\n(.*?)```/s.exec(readFileSync("docs/guides/svix-api.md", "utf8"));
  const env = { SVIX_TOKEN: from.key, SVIX_URL: from.local.api, HOOKFERRY_KEY: to.key, HOOKFERRY_URL: to.local.api };
  for (const _ of [1, 2])
    expect(await succeed(process.execPath, ["--input-type=module", "-e", script], { env })).toContain(
      "set these again: Authorization",
    );
  const uid = app.replace("app_", "svix-");
  expect((await to.svix.endpoint.list(uid)).data).toHaveLength(1);
  await to.svix.message.create(uid, { eventType: "order.paid", payload: { n: 1 } });
  const [arrived] = await receiver.received(1);
  expect(arrived.headers["x-a"]).toBe("1");
  expect(new Webhook((await from.svix.endpoint.getSecret(app, id)).key).verify(arrived.text, arrived.headers)).toEqual({
    n: 1,
  });
});
