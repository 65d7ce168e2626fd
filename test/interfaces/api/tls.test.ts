import { once } from "node:events";
import { connect } from "node:tls";
import { Agent, request } from "undici";
import { expect } from "vitest";
import { certificate } from "../../support/certificates.js";
import { test } from "../../support/rig.js";

test("serves HTTPS, and picks up a renewed certificate", async ({ rig }) => {
  const folder = rig.folder();
  const first = await certificate(folder, "sink");
  const local = await rig.local([], ["--tls-cert-file", first.certFile, "--tls-key-file", first.keyFile]);
  const dispatcher = new Agent({ connect: { ca: first.cert } });
  expect(
    (await request(`${local.api}/v1/namespaces/default/events/a`, { method: "POST", dispatcher })).statusCode,
  ).toBe(202);
  await dispatcher.destroy();

  const renewed = await certificate(folder, "sink");
  await local.child.line(/loaded a new TLS certificate/);
  const socket = connect({ host: "127.0.0.1", port: Number(new URL(local.api).port), ca: renewed.cert });
  await once(socket, "secureConnect");
  expect(socket.authorized).toBe(true);
  socket.destroy();
});
