/** @module-tag long */
import { symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect } from "vitest";
import { test } from "../support/cluster-rig.js";
import { endpoint } from "../support/manifests.js";
import { HOOKFERRY, run } from "../support/process.js";
import { eventually } from "../support/rig.js";
import { until } from "../support/wait.js";

const NO_RETRY = { retry: { schedule: [] } };
const events = (count: number) => Array(count).fill({ type: "order.created", data: 1 });
const idsOf = (requests) => requests.map(({ headers }) => headers["webhook-id"]).sort();

describe.concurrent("repairs", () => {
  test("kubectl hookferry shows why deliveries failed, and replays them with their ids", async ({
    rig,
    tenant,
    cluster,
  }) => {
    const { namespace, operator } = tenant;
    const receiver = await rig.receiver(
      (_, response) => void response.writeHead(502).end("no \x1b[31mupstream\x1b]0;x\x07"),
    );
    const bin = rig.folder();
    symlinkSync(HOOKFERRY, join(bin, "kubectl-hookferry"));
    const env = { ...cluster.env, PATH: bin + delimiter + process.env.PATH, HOOKFERRY_SERVER: operator.api };
    const plugin = (...args: string[]) =>
      run(cluster.access.tools.kubectl, ["hookferry", ...args, "-n", namespace], { env });
    const token = await cluster.token(namespace, "editor");
    const cli = (...args: string[]) => plugin(...args, "--token", token);
    await tenant.applyReady(endpoint("crm", { url: receiver.url, ...NO_RETRY }));
    await tenant.send(events(5));
    await tenant.reaches("crm", { deliveries: { failed: 5 } });
    const ids = idsOf(receiver.requests);

    const { stdout } = await plugin("deliveries", "--state", "failed", "--service-account", "editor");
    expect(stdout.match(/crm +order.created +failed +1 +\d+s +HTTP 502\n/g)).toHaveLength(5);
    const shown = await cli("show", ids[0]);
    expect(shown.stdout).toContain("< no \\u001b[31mupstream\\u001b]0;x\\u0007");
    expect(shown.output).not.toContain("\x1b");

    receiver.behaviour = () => 200;
    expect(await cli("replay", "--endpoint", "crm")).toMatchObject({ code: 0, stdout: "Replayed 5 deliveries.\n" });
    await tenant.reaches("crm", {
      phase: "Active",
      deliveries: { delivered: 5, failed: 0, pending: 0, failedAttempts: 5 },
    });
    expect(idsOf(receiver.requests.slice(5))).toEqual(ids);
    expect(await tenant.kubectl("get", "whe")).toMatch(/crm +True +Active +5 +0 +0 /);

    receiver.behaviour = () => 410;
    expect(await cli("test", "crm")).toMatchObject({ code: 1, stdout: expect.stringContaining("HTTP 410") });
    receiver.behaviour = () => 200;
    const old = await cluster.secretValue(namespace, "crm-signing");
    expect(await Promise.all([plugin("resume", "crm"), plugin("rotate", "crm")])).toMatchObject([
      { code: 0 },
      { code: 0 },
    ]);
    expect(await cluster.secretValue(namespace, "crm-signing", "secret.previous")).toBe(old);
    await tenant.reaches("crm", { deliveries: { delivered: 6 } });
  });

  test("a replay annotation acts once, though the operator is killed before it writes status", async ({
    rig,
    tenant,
    cluster,
  }) => {
    const { namespace, operator } = tenant;
    const receiver = await rig.receiver(() => 500);
    await tenant.applyReady(
      endpoint("crm", { url: receiver.url, ...NO_RETRY }, { annotations: { "hookferry.dev/replay": "left in Git" } }),
    );
    await tenant.send(events(3));
    await tenant.reaches("crm", { deliveries: { failed: 3 }, handled: { replay: "left in Git" } });
    operator.token = await cluster.token(namespace, "editor");
    const live = (expected: object) => eventually(() => operator.status(namespace, "crm"), expected);

    // The API server refuses this namespace's status, so the kill is sure to come before it is written.
    const admission = { apiVersion: "admissionregistration.k8s.io/v1", metadata: { name: namespace } };
    const resourceRules = [
      {
        apiGroups: ["hookferry.dev"],
        apiVersions: ["v1"],
        operations: ["UPDATE"],
        resources: ["webhookendpoints/status"],
      },
    ];
    const matchResources = { namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } } };
    await tenant.apply(
      {
        ...admission,
        kind: "ValidatingAdmissionPolicy",
        spec: { matchConstraints: { resourceRules }, validations: [{ expression: "false" }] },
      },
      {
        ...admission,
        kind: "ValidatingAdmissionPolicyBinding",
        spec: { policyName: namespace, validationActions: ["Deny"], matchResources },
      },
    );
    const probe = `/apis/hookferry.dev/v1/namespaces/${namespace}/webhookendpoints/crm/status?dryRun=All`;
    await until(
      "the policy",
      async () => (await cluster.api("PATCH", probe, { status: { lastError: "" } })).status >= 400,
    );
    await tenant.kubectl(
      "annotate",
      "--overwrite",
      "whe/crm",
      "hookferry.dev/replay=1",
      "hookferry.dev/replay-since=1h",
    );
    await live({ deliveries: { failed: 3, failedAttempts: 6 } });
    await operator.stop();
    expect((await cluster.get(namespace, "crm")).status.handled.replay).toBe("left in Git");

    await tenant.kubectl("delete", "validatingadmissionpolicybinding", namespace);
    await operator.start();
    // Requests are handled in order, and a test comes after a replay.
    await tenant.kubectl("annotate", "whe/crm", "hookferry.dev/test=1", "hookferry.dev/test-type=order.paid");
    await tenant.reaches("crm", { handled: { replay: "1", test: "1" }, deliveries: { failed: 4, pending: 0 } });
    expect(receiver.bodies.map(({ type }) => type)).toEqual([...Array(6).fill("order.created"), "order.paid"]);
  });

  test("a namespace's token can see and repair nothing of another's, even with the right id", async ({
    rig,
    tenant,
    cluster,
  }) => {
    const { namespace: theirs, operator } = tenant;
    const mine = await cluster.namespace();
    operator.args = [...operator.args, "--watch-namespace", mine];
    const receiver = await rig.receiver(() => 500);
    await cluster.apply(mine, endpoint("crm", { url: receiver.url }));
    await operator.restart();
    await tenant.applyReady(endpoint("crm", { url: receiver.url, ...NO_RETRY }));
    await tenant.send({ id: "e1", subject: "s1", type: "a", data: "private" });
    await tenant.reaches("crm", { deliveries: { failed: 1 } });
    const [id] = idsOf(receiver.requests);
    const [token, viewer] = [await cluster.token(mine, "editor"), await cluster.token(theirs, "viewer")];
    const statuses = (namespace: string, as: string) =>
      Promise.all(
        [
          `GET /deliveries/${id}`,
          "GET /events/e1",
          `POST /deliveries/${id}/replay`,
          `POST /deliveries/${id}/cancel`,
          `POST /endpoints/..%2F${theirs}%2Fcrm/replay`,
        ].map(async (line) => {
          const [method, path] = line.split(" ");
          return (await operator.call(`/v1/namespaces/${namespace}${path}`, { method, token: as })).status;
        }),
      );
    expect(await statuses(theirs, token)).toEqual([403, 403, 403, 403, 403]);
    expect(await statuses(mine, token)).toEqual([404, 404, 404, 404, 404]);
    expect(await statuses(theirs, viewer)).toEqual([200, 200, 403, 403, 403]);
    expect(await statuses(theirs, operator.token)).toEqual([403, 403, 403, 403, 403]);
    for (const query of ["", `search=${id}`, "search=e1", "search=s1", "endpoint=crm", `endpoint=../${theirs}/crm`]) {
      expect((await operator.call(`/v1/namespaces/${mine}/deliveries?${query}`, { token })).body.items).toEqual([]);
    }
    expect(
      (await operator.call(`/v1/namespaces/${mine}/endpoints/crm/replay`, { method: "POST", token })).body,
    ).toEqual({ count: 0 });
    expect(receiver.requests).toHaveLength(1);
  });
});
