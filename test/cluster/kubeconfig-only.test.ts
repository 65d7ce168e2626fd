/** @module-tag long */
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { Tenant, test } from "../support/cluster-rig.js";
import { ControlPlane } from "../support/control-plane.js";
import { endpoint, resource, source } from "../support/manifests.js";
import { ALLOW_LOOPBACK } from "../support/operator.js";
import { workstation } from "../support/plugin.js";
import { until } from "../support/wait.js";

const NO_RETRY = { retry: { schedule: [] } };
const ORDER = { type: "order.created", data: {} };

/** Forwarding takes a kubelet. This stands in for `kubectl port-forward`: it notes its arguments, and leads to `server`. */
function forwardTo(bin: string, server: string): () => { args: string[]; pid: number } {
  const note = join(bin, "forwarded.json");
  const script = `#!${process.execPath}
    const net = require("node:net");
    require("node:fs").writeFileSync(${JSON.stringify(note)}, JSON.stringify({ args: process.argv.slice(2), pid: process.pid }));
    const server = net.createServer((socket) => socket.on("error", () => {}).pipe(net.connect(${new URL(server).port}, "127.0.0.1")).pipe(socket));
    server.listen(0, "127.0.0.1", () => console.log("Forwarding from 127.0.0.1:" + server.address().port + " -> 8080"));`;
  writeFileSync(join(bin, "kubectl"), script);
  chmodSync(join(bin, "kubectl"), 0o755);
  return () => JSON.parse(readFileSync(note, "utf8"));
}

const hasEnded = (pid: number): boolean => {
  try {
    return !process.kill(pid, 0) || readFileSync(`/proc/${pid}/stat`, "utf8").includes(") Z ");
  } catch {
    return true;
  }
};

describe.concurrent("with nothing but a kubeconfig", () => {
  test("an administrator's commands find Hookferry, and doctor's commands mend what it finds", {
    timeout: 300_000,
  }, async ({ rig, cluster: shared }) => {
    // Other tests install more releases into the shared cluster.
    const { cluster } = await rig.add(new ControlPlane(shared.access.tools)).start();
    const early = await workstation(rig, cluster);
    expect(await early.kubectl("hookferry endpoints")).toMatchObject({
      code: 1,
      output: expect.stringContaining("there is no Hookferry in this cluster"),
    });
    expect((await early.kubectl("hookferry doctor")).stdout).toMatch(/PROBLEM +CRDs: .*\n +\$ helm upgrade --install/);

    const tenant = await new Tenant(rig, cluster, await cluster.installHookferry()).start(ALLOW_LOOPBACK, {
      everywhere: true,
    });
    const { namespace, operator } = tenant;
    const { bin, kubectl, shell } = await workstation(
      rig,
      cluster,
      cluster.writeKubeconfig(cluster.access.token, { namespace }),
    );
    const receiver = await rig.receiver(() => 410);
    await tenant.applyReady(
      endpoint("crm", { url: receiver.url, eventTypes: ["order.*"] }),
      endpoint("paused", { url: receiver.url, eventTypes: ["none"], suspend: true }),
    );
    await tenant.send([ORDER, { type: "lead.created", data: {} }]);
    await tenant.reaches("crm", { phase: "Disabled" });

    // The real kubectl gets as far as the pod, which no kubelet has started.
    const { template } = (await cluster.api("GET", "/apis/apps/v1/namespaces/hookferry/deployments/hookferry")).body
      .spec;
    await cluster.api("POST", "/api/v1/namespaces/hookferry/pods", {
      ...template,
      metadata: { ...template.metadata, name: "hookferry" },
    });
    expect((await kubectl("hookferry endpoints")).output).toMatch(
      /cannot forward a port to the Service hookferry\/hookferry: .*pod is not running/,
    );

    const forwarded = forwardTo(bin, operator.api);
    expect(await kubectl("hookferry endpoints")).toMatchObject({
      code: 0,
      output: expect.stringMatching(/\ncrm +Disabled/),
    });
    expect(forwarded().args).toEqual(
      expect.arrayContaining([
        "--namespace=hookferry",
        "port-forward",
        "--address=127.0.0.1",
        "service/hookferry",
        ":8080",
      ]),
    );
    await until("the port-forward to end", () => hasEnded(forwarded().pid));
    expect((await kubectl("hookferry publish order.paid --service-account publisher")).stdout).toContain(
      "accepted: 1 delivery",
    );
    expect((await kubectl(`hookferry publish order.paid --token ${operator.token}`)).output).toContain(
      'in namespace "default"',
    );

    await tenant.apply(
      { apiVersion: "v1", kind: "Secret", metadata: { name: "github" }, stringData: { secret: "s3cret" } },
      source("github", { preset: "github", verify: { secretRef: { name: "github" } } }),
      resource("WebhookWatch", "services", { resource: { apiVersion: "v1", kind: "Service" } }),
    );
    await tenant.reaches("github", { observedGeneration: 1 }, "webhooksources");
    await tenant.reaches("services", { observedGeneration: 1 }, "webhookwatches");
    const examine = async () => JSON.parse((await kubectl("hookferry doctor -o json")).stdout).items;
    const found = Object.fromEntries((await examine()).toReversed().map((each) => [each.subject, each]));
    expect(found).toMatchObject({
      CRDs: { level: "ok" },
      Operator: { level: "problem", message: "0 of 1 pods of hookferry/hookferry are ready." },
      Rights: { level: "ok" },
      API: { level: "ok", message: expect.stringContaining("port-forward") },
      Events: { level: "note", message: expect.stringContaining("lead.created") },
      "WebhookWatch services": { level: "problem", commands: [expect.stringContaining("watchResources")] },
    });
    receiver.behaviour = () => 200;
    const mended = ["WebhookEndpoint crm", "WebhookEndpoint paused", "WebhookSource github"];
    for (const command of mended.flatMap((subject) => found[subject].commands))
      expect(await early.shell(command), command).toMatchObject({ code: 0 });
    await until(
      "all three to be well",
      async () =>
        !(await examine()).some(
          ({ subject, message }) => mended.includes(subject) && !message.includes("failed for good"),
        ),
    );

    const { stdout } = await kubectl("hookferry rotate crm");
    const key = await shell(/To read the new one: kubectl (.*)/.exec(stdout)[1]);
    expect(key.output).toBe(`${await cluster.secretValue(namespace, "crm-signing")}\n`);
    expect((await kubectl("hookferry secret crm --previous")).stdout).toBe(
      `${await cluster.secretValue(namespace, "crm-signing", "secret.previous")}\n`,
    );

    expect((await kubectl("__complete hookferry test c")).stdout).toBe("crm\n:4\n");
    expect((await kubectl("__complete hookferry deliveries -n kube-s")).stdout).toBe("kube-system\n:4\n");

    // Someone with no right in Hookferry's namespace is told both ways forward, and doctor's command gives them their own.
    const person = await workstation(
      rig,
      cluster,
      cluster.writeKubeconfig(await cluster.certificateFor("/CN=new colleague"), { namespace }),
    );
    expect((await person.kubectl("hookferry deliveries")).output).toContain("apiService.enabled=true");
    const rights = async () =>
      JSON.parse((await person.kubectl("hookferry doctor -o json")).stdout).items.filter(
        ({ subject }) => subject === "Rights",
      );
    expect(await early.shell((await rights()).at(-1).commands[0])).toMatchObject({ code: 0 });
    await until("the rights", async () => (await rights())[0].level === "ok");

    const labels = { "app.kubernetes.io/name": "hookferry" };
    await tenant.apply({
      apiVersion: "v1",
      kind: "Service",
      metadata: { name: "decoy", labels },
      spec: { ports: [{ name: "api", port: 80 }] },
    });
    expect((await kubectl("hookferry endpoints")).output).toContain(
      `--installation: hookferry/hookferry, ${namespace}/decoy`,
    );
    expect(await kubectl("hookferry endpoints --installation hookferry")).toMatchObject({ code: 0 });
  });

  test("a Role with resourceNames reads and repairs that endpoint's deliveries, and no other's", async ({
    rig,
    tenant,
    cluster,
  }) => {
    const { namespace, operator } = tenant;
    const receiver = await rig.receiver(() => 500);
    await tenant.applyReady(...["crm", "crm2"].map((name) => endpoint(name, { url: receiver.url, ...NO_RETRY })));
    await tenant.send({ ...ORDER, id: "o1" });
    for (const name of ["crm", "crm2"]) await tenant.reaches(name, { deliveries: { failed: 1 } });
    const [editor, { shell, kubectl }] = await Promise.all([
      cluster.token(namespace, "editor"),
      workstation(rig, cluster, cluster.writeKubeconfig(cluster.access.token, { namespace })),
      tenant.kubectl("create", "serviceaccount", "support"),
    ]);
    const token = await cluster.mint(namespace, "support");
    const at = (path: string, options = {}) =>
      operator.call(`/v1/namespaces/${namespace}${path}`, { token, ...options });
    const post = (path: string, body = {}) => at(path, { body });
    const ids = Object.fromEntries(
      (await at("/deliveries", { token: editor })).body.items.map(({ endpoint, id }) => [endpoint, id]),
    );

    // The refusal's own advice grants the one endpoint.
    const advice = (await post("/endpoints/crm/replay")).body.detail.split("To allow it: ")[1];
    expect(advice).toContain("--resource-name crm ");
    expect(await shell(advice)).toMatchObject({ code: 0 });
    await until("the Role", async () => (await post("/endpoints/crm/replay?dryRun=true")).status === 200);

    const listed = await kubectl(`hookferry deliveries --server ${operator.api} --service-account support -o json`);
    expect(JSON.parse(listed.stdout).items).toMatchObject([{ endpoint: "crm" }]);
    for (const query of ["search=o1", "endpoint=crm", "state=failed&type=order.*"])
      expect((await at(`/deliveries?${query}`)).body.items).toMatchObject([{ id: ids.crm }]);
    expect((await at(`/deliveries?search=${ids.crm2}&type=order.creatd`)).body).toEqual({ items: [] });
    expect((await at(`/deliveries/${ids.crm}`)).body.attempts).toHaveLength(1);

    const never = await at(`/deliveries/${crypto.randomUUID()}`);
    expect((await at(`/deliveries/${ids.crm2}`)).text).toBe(never.text);
    const refused = await Promise.all([
      ...[
        "/deliveries?endpoint=crm2",
        "/deliveries?endpoint=crm,crm2",
        "/events",
        "/events/o1",
        "/endpoints",
        "/endpoints/crm2",
        "/traffic",
      ].map((path) => at(path)),
      ...[`/deliveries/${ids.crm2}/replay`, "/replay?endpoint=crm2", "/events"].map((path) => post(path)),
      ...["replay", "cancel", "backfill", "test", "resume"].map((action) => post(`/endpoints/crm2/${action}`)),
      post("/replay", { endpoint: ["crm", "crm2"] }),
      post("/endpoints/crm;%20rm/replay"),
      at("/events/o1", { method: "DELETE" }),
    ]);
    expect([never, ...refused].map(({ status }) => status)).toEqual(Array(refused.length + 1).fill(403));
    expect(refused.at(-2).text).not.toContain("; rm");

    receiver.behaviour = () => 200;
    expect((await post("/replay")).body).toEqual({ count: 1, endpoints: { crm: 1 } });
    await tenant.reaches("crm", { deliveries: { delivered: 1 } });
    expect((await post(`/deliveries/${ids.crm}/replay`)).body).toEqual({ count: 1 });
    expect((await at(`/deliveries/${ids.crm2}`, { token: editor })).body.state).toBe("failed");

    const namespaces = async (bearer?: string) => (await operator.call("/v1/namespaces", { token: bearer })).body;
    expect([await namespaces(editor), await namespaces(token), await namespaces("none")]).toMatchObject([
      { items: [{ name: namespace }], cluster: false },
      { items: [] },
      { status: 401 },
    ]);
  });
});
