import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Webhook } from "standardwebhooks";
import { request } from "undici";
import { expect } from "vitest";
import { generateKey } from "../../src/core/signing/keys.js";
import { endpoint, SIGNING_KEY, secret } from "../support/manifests.js";
import { freePort } from "../support/ports.js";
import { Child, ROOT, succeed } from "../support/process.js";
import { test } from "../support/rig.js";
import { onPath } from "../support/tools.js";

const PAGE = readFileSync("docs/guides/receivers.md", "utf8");

const PROGRAMS = [
  { language: "ts", file: "main.mts", needs: "node", command: [process.execPath, "--import", "tsx", "main.mts"] },
  { language: "python", file: "main.py", needs: "python3", command: ["python3", "main.py"] },
  { language: "go", file: "main.go", needs: "go", build: ["build", "-o", "main", "main.go"], command: ["./main"] },
];

test.concurrent.for(PROGRAMS)(
  "the receivers' page verifies in $language: during a rotation too, and nothing forged, altered or old",
  { tags: ["long"] },
  async ({ language, file, needs, build, command: [program, ...args] }, { rig, skip }) => {
    if (!onPath(needs) && process.env.CI !== "true") skip(`install ${needs} to run this`);
    const [cwd, port] = [rig.folder(), await freePort()];
    writeFileSync(join(cwd, file), new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "ms").exec(PAGE)[1]);
    symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
    if (build) await succeed(needs, build, { cwd });
    const receiver = rig.add(new Child(program, args, { cwd, env: { WEBHOOK_KEY: SIGNING_KEY, PORT: String(port) } }));
    const url = `http://127.0.0.1:${port}/hooks`;
    const post = async (body: string, headers = {}) =>
      (await request(url, { method: "POST", body, headers })).statusCode;
    expect(await receiver.until("the receiver", () => post("{}").catch(() => undefined))).toBe(401);

    const keys = {
      right: { secret: SIGNING_KEY },
      rotating: { secret: generateKey("standard"), "secret.previous": SIGNING_KEY },
      wrong: { secret: generateKey("standard") },
    };
    const local = await rig.local(
      Object.entries(keys).flatMap(([name, data]) => [
        secret(name, data),
        endpoint(name, { url, signing: { secretRef: { name } } }),
      ]),
    );
    await local.send('{"type": "order.created", "data": {"note":  "é %s 😀"}}');
    for (const name of ["right", "rotating"]) await local.reaches(name, { deliveries: { delivered: 1 } });
    await local.reaches("wrong", { lastError: "HTTP 401" });
    await receiver.line(/^received order.created$/);

    const body = '{"type":"a"}';
    const signedAt = (time: number) => ({
      "webhook-id": "1",
      "webhook-timestamp": String(Math.floor(time / 1000)),
      "webhook-signature": new Webhook(SIGNING_KEY).sign("1", new Date(time), body),
    });
    expect(await post(body, signedAt(Date.now()))).toBe(204);
    expect(await post('{"type":"b"}', signedAt(Date.now()))).toBe(401);
    expect(await post(body, signedAt(Date.now() - 600_000))).toBe(401);
  },
);
