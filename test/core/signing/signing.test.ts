import { createHmac, createPublicKey, verify } from "node:crypto";
import { verify as verifyGitHub } from "@octokit/webhooks-methods";
import { HTTP } from "cloudevents";
import OpenAI from "openai";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";
import { Webhook as Svix } from "svix";
import { expect } from "vitest";
import { standardSigner } from "../../../src/core/signing/standard.js";
import { condition, endpoint, SIGNING_KEY, secret } from "../../support/manifests.js";
import { test } from "../../support/rig.js";

// The public test vectors of the Standard Webhooks project and of Svix.
const MESSAGE = {
  id: "msg_p5jXN8AQM9LWM0D4loKWxJek",
  timestamp: "1614265330",
  body: Buffer.from('{"test": 2432232314}'),
};

test.for([
  ["standard", "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="],
  ["standard", "MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="],
  [
    "standard-ed25519",
    "whsk_6Xb/dCcHpPea21PS1N9VY/NZW723CEc77N4rJCubMbfVKIDij2HKpMKkioLlX0dRqSKJp4AJ6p9lMicMFs6Kvg==",
    "v1a,hnO3f9T8Ytu9HwrXslvumlUpqtNVqkhqw/enGzPCXe5BdqzCInXqYXFymVJaA7AZdpXwVLPo3mNl8EM+m7TBAg==",
  ],
])("%s meets its test vector", ([scheme, key, signature]) => {
  expect(standardSigner(scheme, key)(MESSAGE)).toBe(signature);
});

test("receivers' own libraries verify and parse deliveries", async ({ rig }) => {
  const receiver = await rig.receiver();
  const custom = {
    algorithm: "sha512",
    encoding: "base64",
    content: "v0:{timestamp}:{body}",
    header: "X-Sig",
    value: "{timestamp} {signature}",
  };
  const specs = {
    standard: {},
    ed25519: { signing: { scheme: "standard-ed25519" } },
    github: { signing: { scheme: "github" } },
    stripe: { signing: { scheme: "stripe", secretRef: { name: "two" } } },
    custom: { signing: { scheme: "custom", timestampFormat: "unixMillis", custom } },
    cloudevents: { payload: { format: "cloudevents" } },
  };
  const local = await rig.local([
    secret("two", { secret: "whsec_new", "secret.previous": SIGNING_KEY }),
    endpoint("wrong", { url: receiver.url, signing: { scheme: "standard-ed25519", secretRef: { name: "two" } } }),
    ...Object.entries(specs).map(([name, spec]) => endpoint(name, { url: `${receiver.url}/${name}`, ...spec })),
  ]);
  await local.send({
    specversion: "1.0",
    id: "1",
    source: "/shop",
    type: "order.created",
    region: "eu",
    data: { name: "Zoë" },
  });
  const got = Object.fromEntries((await receiver.received(6)).map((request) => [request.url.split("/")[2], request]));
  const keyOf = (name: string) => local.generated(`${name}-signing`);
  const expected = { type: "order.created", data: { name: "Zoë" } };

  const { text, headers } = got.standard;
  expect(new Webhook(keyOf("standard")).verify(text, headers)).toMatchObject(expected);
  expect(new Svix(keyOf("standard")).verify(text, headers)).toMatchObject(expected);
  expect(await new OpenAI({ apiKey: "unused" }).webhooks.unwrap(text, headers, keyOf("standard"))).toMatchObject(
    expected,
  );
  expect(await verifyGitHub(keyOf("github"), got.github.text, got.github.headers["x-hub-signature-256"])).toBe(true);
  expect(got.github.headers["x-github-event"]).toBe("order.created");
  for (const key of ["whsec_new", SIGNING_KEY])
    expect(Stripe.webhooks.constructEvent(got.stripe.body, got.stripe.headers["stripe-signature"], key)).toMatchObject(
      expected,
    );

  const event = HTTP.toEvent({ headers: got.cloudevents.headers, body: got.cloudevents.text });
  expect(event).toMatchObject({ ...expected, id: "1", source: "/shop", region: "eu" });
  expect(event.validate()).toBe(true);

  const [time, signature] = got.custom.headers["x-sig"].split(" ");
  expect(time).toMatch(/^\d{13}$/);
  expect(signature).toBe(
    createHmac("sha512", keyOf("custom")).update(`v0:${time}:${got.custom.text}`).digest("base64"),
  );

  const x = Buffer.from((await local.status("default", "ed25519")).publicKey.slice(5), "base64").toString("base64url");
  const signed = `${got.ed25519.headers["webhook-id"]}.${got.ed25519.headers["webhook-timestamp"]}.${got.ed25519.text}`;
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  expect(
    verify(null, Buffer.from(signed), key, Buffer.from(got.ed25519.headers["webhook-signature"].slice(4), "base64")),
  ).toBe(true);
  expect(condition(await local.status("default", "wrong"), "Ready").message).toContain('make one with: echo "whsk_');
});
