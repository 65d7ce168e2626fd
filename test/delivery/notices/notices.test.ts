import { describe, expect } from "vitest";
import { afterSending, mailTimes, withNotice } from "../../../src/core/model/notice.js";
import { Clock, HOUR } from "../../support/clock.js";
import { clusterEndpoint, condition, endpoint } from "../../support/manifests.js";
import { test } from "../../support/rig.js";
import { MailServer } from "../../support/smtp.js";
import { until } from "../../support/wait.js";

const NO_RETRY = { retry: { schedule: [] } };

describe.concurrent("notices", () => {
  test("of 500 failed deliveries make one email, which outlasts a crash and a busy server", async ({ rig }) => {
    const [receiver, smtp, clock] = [
      await rig.receiver(() => 500),
      await rig.add(new MailServer()).start(),
      new Clock(rig),
    ];
    const mailing = (name: string, address: string, eventTypes = ["a"]) =>
      endpoint(name, { url: receiver.url, eventTypes, notify: { emails: [address] }, ...NO_RETRY });
    const local = await rig.local(
      [
        mailing("crm", "ops@example.com"),
        mailing("a-typo", "nobody@example.com", ["b"]),
        mailing("marker", "marker@example.com", ["c"]),
      ],
      ["--smtp-url", smtp.url, "--smtp-from", "Hookferry <hookferry@example.com>"],
      clock.env,
    );
    smtp.busy = true;
    await local.send([{ type: "b", data: 1 }, ...Array(500).fill({ type: "a", data: "private" })]);
    await local.reaches("crm", { deliveries: { failed: 500 } });
    await clock.advance(local, 60_000);
    await until("a try", () => smtp.turnedAway > 0);
    await local.stop();
    smtp.busy = false;
    await local.start();
    await until("the email", () => smtp.messages.length > 0);
    await local.child.line(/the mail server refuses/);
    expect(smtp.messages).toMatchObject([
      { subject: "[Hookferry] default/crm: 500 deliveries failed", to: { text: "ops@example.com" }, html: false },
    ]);
    expect(smtp.messages[0].text).toMatch(/HTTP 500.*hookferry replay --endpoint crm -n default/s);
    expect(smtp.messages[0].text).not.toMatch(/private|127\.0/);

    receiver.behaviour = ({ text }) => (text.includes('"c"') ? 500 : 200);
    await local.send([
      { type: "a", data: 1 },
      { type: "c", data: 1 },
    ]);
    await local.reaches("crm", { deliveries: { delivered: 1 } });
    await local.reaches("marker", { deliveries: { failed: 1 } });
    await clock.advance(local, 60_000);
    await until("another endpoint's email", () => smtp.messages.length > 1);
    await clock.advance(local, HOUR);
    await until("the recovery", () => smtp.messages.length > 2);
    expect(smtp.messages.slice(1).map(({ subject }) => subject)).toEqual([
      "[Hookferry] default/marker: 1 delivery failed",
      "[Hookferry] default/crm: recovered",
    ]);
    expect(smtp.messages[1].text).toMatch(/When: +\S+Z\n/);
  });

  test("become events for others, never for the endpoint itself, and cause no more of themselves", async ({ rig }) => {
    const [receiver, ops, dead, admin] = [
      await rig.receiver(() => 500),
      await rig.receiver(),
      await rig.receiver(() => 500),
      await rig.receiver(),
    ];
    const notices = { eventTypes: ["hookferry.*"], ordering: "strict", ...NO_RETRY };
    const manifests = (metadata?: object) => [
      endpoint(
        "crm",
        {
          url: receiver.url,
          ...NO_RETRY,
          eventTypes: ["*", "hookferry.*"],
          disableAfter: { consecutiveFailures: 1 },
          notify: { emails: ["ops@example.com"] },
        },
        metadata,
      ),
      endpoint("ops", { url: ops.url, ...notices }),
      endpoint("dead", { url: dead.url, ...notices }),
      clusterEndpoint("audit", { url: dead.url, eventTypes: ["first"], ...NO_RETRY }),
      clusterEndpoint("admin", { url: admin.url, ...notices }),
    ];
    const local = await rig.local(manifests());
    await local.send({ type: "first", id: "e1", data: 1 });
    await local.reaches("dead", { deliveries: { failed: 2 } });
    receiver.behaviour = () => 200;
    local.write(manifests({ annotations: { "hookferry.dev/resume": "1" } }));
    await local.send({ type: "second", data: 1 });
    await Promise.all([ops.received(3), admin.received(4)]);
    expect(ops.bodies.map(({ type, subject }) => `${type} ${subject}`)).toEqual(
      ["delivery.failed", "endpoint.disabled", "endpoint.recovered"].map((kind) => `hookferry.${kind} crm`),
    );
    expect(ops.bodies[0].data).toEqual({
      namespace: "default",
      endpoint: "crm",
      reason: "HTTP 500",
      deliveryId: receiver.requests[0].headers["webhook-id"],
      eventId: "e1",
      eventType: "first",
    });
    expect(admin.bodies.map(({ subject }) => subject).sort()).toEqual(["audit", "crm", "crm", "crm"]);
    expect(receiver.bodies.map(({ type }) => type)).toEqual(["first", "second"]);
    expect(condition(await local.status("default", "crm"), "Notifying").message).toContain("--smtp-url");
  });

  test.for([
    ["is down", () => "delivery.failed"],
    ["flaps", (minute: number) => (minute % 2 ? "endpoint.recovered" : "delivery.failed")],
  ])("of a receiver that %s for three days make a few emails, which count every failure", ([, kindAt]) => {
    let mailbox = {};
    const counted = { failures: 0, mailed: 0, emails: 0 };
    for (let minute = 0; minute < 5 * 1440; minute++) {
      const at = minute * 60_000;
      if (minute < 3 * 1440) mailbox = withNotice(mailbox, { kind: kindAt(minute), at });
      if (minute < 3 * 1440 && kindAt(minute) === "delivery.failed") counted.failures++;
      if (!(mailTimes(mailbox)?.dueAt <= at)) continue;
      counted.emails++;
      counted.mailed += mailbox.digest.failed;
      mailbox = afterSending(mailbox, mailbox.digest, at);
    }
    expect(counted.mailed).toBe(counted.failures);
    expect(counted.emails).toBeLessThan(16);
  });
});
