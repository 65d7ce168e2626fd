import { describe, expect } from "vitest";
import { parseManifest } from "../../../src/controller/cluster/directory/manifest.js";
import { SAVED_AS } from "../../support/encodings.js";
import { condition, endpoint, secret } from "../../support/manifests.js";
import { test } from "../../support/rig.js";
import { until } from "../../support/wait.js";

const ORDER = { type: "order.created", data: {} };

describe.concurrent("with --manifests", () => {
  test("a file gives the same endpoint however it was saved", async ({ rig }) => {
    const text = (name: string) =>
      `---\n# nothing here\n---\napiVersion: hookferry.dev/v1\nkind: WebhookEndpoint\nmetadata:\n  name: ${name}\nspec:\n  description: |\n    Zoë\n    שלום\n  url: https://crm.example/\n  eventTypes: ["*"]\n  suspend: yes\n  headers:\n---\n`;
    const local = await rig.local([]);
    for (const [i, save] of Object.values(SAVED_AS).entries()) local.write(save(text(`crm-${i}`)), `${i}.yaml`);
    for (const i of Object.values(SAVED_AS).keys()) {
      await local.reaches(`crm-${i}`, { phase: "Suspended" });
      expect((await local.at(`/endpoints/crm-${i}`)).body.spec).toEqual({
        description: "Zoë\nשלום\n",
        url: "https://crm.example/",
        eventTypes: ["*"],
        suspend: true,
      });
    }
  });

  test("a file that stops parsing is not a deletion, even across a restart", async ({ rig }) => {
    const receiver = await rig.receiver();
    const manifests = [endpoint("crm", { url: receiver.url })];
    const local = await rig.local(manifests, ["--deletion-grace", "0s"]);
    await local.reaches("crm", { phase: "Active" });
    const key = local.generated("crm-signing");
    local.write("kind: [oops\n");
    await local.child.line(/cannot read a manifest file/);
    await local.send(ORDER);
    await local.reaches("crm", { deliveries: { delivered: 1 } });
    await local.restart();
    expect(await local.send(ORDER)).toMatchObject({ deliveries: 1 });
    local.write(manifests);
    await local.reaches("crm", { deliveries: { delivered: 2 } });
    expect(local.generated("crm-signing")).toBe(key);
  });

  test("a deleted endpoint's deliveries are cancelled when its grace ends", async ({ rig }) => {
    const local = await rig.local(
      [endpoint("crm", { url: "https://crm.example/", suspend: true })],
      ["--deletion-grace", "200ms"],
    );
    await local.send({ ...ORDER, id: "1" });
    local.write([]);
    await until("the cancellation", async () => (await local.send({ ...ORDER, id: "1" })).state === "failed");
    expect(await local.send(ORDER)).toMatchObject({ deliveries: 0 });
  });

  test("status says what is wrong with each bad configuration", async ({ rig }) => {
    const url = "https://crm.example/";
    const cases = {
      placeholder: [
        { url, headers: [{ name: "X", template: "{nope}" }] },
        "Stalled",
        "spec.headers[0].template: unknown placeholder {nope}",
      ],
      host: [{ url, headers: [{ name: "Host", value: "x" }] }, "Stalled", "Host is set by Hookferry"],
      signature: [{ url, headers: [{ name: "Webhook-Signature", value: "x" }] }, "Stalled", "part of the signature"],
      userinfo: [{ url: "https://user:hunter2@crm.example/" }, "Stalled", "holds a user name or password"],
      private: [{ url: "https://10.0.0.7/", suspend: true }, "Stalled", "--allow-network 10.0.0.7/32"],
      key: [{ url, signing: { secretRef: { name: "s", key: "odd" } } }, "Reconciling", "openssl rand -base64 32"],
      "no-key": [
        { url, signing: { secretRef: { name: "s", key: "constructor" } } },
        "Reconciling",
        "is missing or empty",
      ],
      lines: [
        { url, auth: { bearer: { secretKeyRef: { name: "s", key: "lines" } } } },
        "Reconciling",
        "one line of ASCII",
      ],
      "not-url": [
        { urlFrom: { secretKeyRef: { name: "s", key: "odd" } } },
        "Reconciling",
        "is not an https:// or http:// URL",
      ],
    };
    const endpoints = Object.entries(cases).map(([name, [spec]]) => endpoint(name, spec));
    const local = await rig.local([secret("s", { odd: "hunter2!", lines: "hunter2\nX: y" }), ...endpoints]);
    for (const [name, [, type, message]] of Object.entries(cases)) {
      const status = await local.reaches(name, { phase: "Invalid" });
      expect(condition(status, type)).toMatchObject({ status: "True", message: expect.stringContaining(message) });
      expect(JSON.stringify(status)).not.toContain("hunter2");
    }
    expect(local.logs).not.toContain("hunter2");
  });
});

test.each(["*hunter2", "|hunter2", '"hunter2\\q"', "!hunter2!x y", "hunter2: x: y"])(
  "a YAML error at %s does not quote the Secret",
  (value) => {
    const { problems } = parseManifest(
      `apiVersion: v1\nkind: Secret\nmetadata: {name: s}\nstringData:\n  token: ${value}\n`,
    );
    expect(problems).not.toEqual([]);
    expect(JSON.stringify(problems)).not.toContain("hunter2");
  },
);
