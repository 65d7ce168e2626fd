import { connect } from "node:net";
import { describe, expect } from "vitest";
import { Connections } from "../../../src/delivery/network/connections.js";
import { systemNetwork } from "../../../src/delivery/network/network.js";
import { Proxies } from "../../../src/delivery/network/proxy.js";
import { DestinationPolicy } from "../../../src/endpoints/destination-policy.js";
import { certificate } from "../../support/certificates.js";
import { Clock } from "../../support/clock.js";
import { condition, endpoint, secret } from "../../support/manifests.js";
import { test } from "../../support/rig.js";

const EVENT = { type: "a", data: 1 };

/** A proxy that tunnels to `port` on loopback whatever it is asked for, or refuses if it has none. */
async function proxyTo(rig, port?: number) {
  const proxy = await rig.receiver();
  const asked = [];
  proxy.server.on("connect", (request, client) => {
    asked.push([request.url, request.headers["proxy-authorization"]]);
    rig.defer(() => client.destroy());
    client.on("error", () => {});
    if (!port) return client.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    client.pipe(connect(port, "127.0.0.1").on("error", () => {})).pipe(client);
  });
  return { asked, host: `127.0.0.1:${proxy.port}` };
}

describe.concurrent("credentials and proxies", () => {
  test("basic authentication comes from a Secret", async ({ rig }) => {
    const receiver = await rig.receiver();
    const local = await rig.local([
      secret("s", { username: "zoë", password: "p:w\n" }),
      endpoint("crm", { url: receiver.url, auth: { basic: { secretRef: { name: "s" } } } }),
    ]);
    await local.send(EVENT);
    expect((await receiver.received(1))[0].headers.authorization).toBe(
      `Basic ${Buffer.from("zoë:p:w").toString("base64")}`,
    );
  });

  test("an OAuth2 token is shared, renewed early, and renewed on 401", async ({ rig }) => {
    let [issued, valid] = [0, ""];
    const issuer = await rig.receiver(({ headers }, response) => {
      if (headers.authorization !== `Basic ${btoa("app:s%26cret")}`)
        return void response.writeHead(401).end('{"error":"invalid_client","error_description":"hush"}');
      valid = `token-${++issued}`;
      response.end(JSON.stringify({ access_token: valid, expires_in: 3600 }));
    });
    const receiver = await rig.receiver(({ headers }) => (headers.authorization === `Bearer ${valid}` ? 200 : 401));
    const client = (name: string, tokenUrl = issuer.url) =>
      endpoint(name, {
        url: receiver.url,
        eventTypes: [name],
        auth: { oauth2: { tokenUrl, secretRef: { name }, scopes: ["a", "b"] } },
      });
    const clock = new Clock(rig);
    const secrets = [
      secret("a", { clientId: "app", clientSecret: "s&cret" }),
      secret("wrong", { clientId: "app", clientSecret: "other" }),
    ];
    const local = await rig.local(
      [...secrets, client("a"), client("wrong"), client("private", "https://10.0.0.7/token")],
      [],
      clock.env,
    );
    const deliver = async (events: number, delivered: number) => {
      await local.send(Array(events).fill(EVENT));
      await local.reaches("a", { deliveries: { delivered, failedAttempts: 0 } });
      return issued;
    };
    expect(await deliver(20, 20)).toBe(1);
    expect(issuer.requests[0].text).toBe("grant_type=client_credentials&scope=a+b");
    await clock.advance(local, 3_560_000);
    expect(await deliver(1, 21)).toBe(2);
    valid = "revoked";
    expect(await deliver(1, 22)).toBe(3);

    await local.send({ type: "wrong", data: 1 });
    await local.reaches("wrong", { lastError: "no OAuth2 token: HTTP 401 (invalid_client)" });
    expect(condition(await local.status("default", "private"), "Stalled").message).toMatch(/tokenUrl.*--allow-network/);
  });

  test("HTTPS_PROXY carries TLS end to end, and NO_PROXY goes round it", async ({ rig }) => {
    const pair = await certificate(rig.folder(), "receiver");
    const [proxied, direct] = [await rig.receiver(undefined, pair), await rig.receiver(undefined, pair)];
    const proxy = await proxyTo(rig, proxied.port);
    const env = {
      HTTPS_PROXY: `http://user:p%40ss@${proxy.host}`,
      NO_PROXY: `example.org, 127.0.0.1:${direct.port}`,
      NODE_EXTRA_CA_CERTS: pair.certFile,
    };
    const local = await rig.local(
      [endpoint("proxied", { url: proxied.url }), endpoint("direct", { url: direct.url })],
      [],
      env,
    );
    await local.send(EVENT);
    await Promise.all([proxied.received(1), direct.received(1)]);
    expect(proxy.asked).toEqual([[`127.0.0.1:${proxied.port}`, `Basic ${btoa("user:p@ss")}`]]);
  });

  test("a proxy is asked only for what the guard allows", async ({ rig }) => {
    const proxy = await proxyTo(rig);
    const post = async (url: string, answer: string, proxyResolves = false) => {
      const dial = (addresses, ...rest) =>
        addresses.join() === "127.0.0.1" ? systemNetwork().dial(addresses, ...rest) : Promise.reject(new Error());
      const policy = new DestinationPolicy({ allowHttp: false, allowNetwork: [], allowHost: [] });
      const proxies = new Proxies({ proxyUrl: proxy.host, proxyBypass: [], proxyResolves }, {});
      const connections = new Connections(
        { url: new URL(url) },
        { policy, proxies, network: { resolve: async () => [answer], dial } },
      );
      return (await connections.post({ headers: [], body: Buffer.alloc(0), timeoutMs: 30_000, keepBytes: 0 })).error;
    };
    expect(await post("https://crm.example/", "10.0.0.7")).toContain("--allow-host");
    expect(await post("https://10.0.0.7/", "8.8.8.8", true)).toContain("--allow-network");
    expect(await post("https://crm.example/", "8.8.8.8")).toMatch(/egress proxy: .* 403.*--proxy-resolves/);
    await post("https://crm.example/", "10.0.0.7", true);
    expect(proxy.asked.map(([target]) => target)).toEqual(["8.8.8.8:443", "crm.example:443"]);
  });
});

test.for([
  ["*", true],
  ["example.com", true],
  [".example.com", true],
  ["*.EXAMPLE.com", true],
  ["crm.example.com:443", true],
  ["10.0.0.0/8", true],
  ["ample.com", false],
  ["example.com:80", false],
  ["::1", false],
])("NO_PROXY=%s covers crm.example.com at 10.0.0.7: %s", ([no_proxy, covered]) => {
  const proxies = new Proxies({ proxyBypass: [] }, { https_proxy: "proxy.example:3128", no_proxy });
  expect(proxies.forUrl(new URL("https://crm.example.com/"), 443, ["10.0.0.7"]) === undefined).toBe(covered);
});
