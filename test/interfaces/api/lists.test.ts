/** @module-tag long */
import { describe, expect } from "vitest";
import { DATABASES, storeFlags } from "../../support/databases.js";
import { endpoint, secret } from "../../support/manifests.js";
import { test } from "../../support/rig.js";

const flagsFor = storeFlags();

describe.concurrent("the API", () => {
  test.for(DATABASES)("searches, sorts and pages endpoints, and resumes one, on %s", async (database, { rig }) => {
    const receiver = await rig.receiver(({ url }) => Number(url.slice(-3)));
    const to = (name: string, status: number, more = {}) =>
      endpoint(name, { url: `${receiver.url}/${status}`, retry: { schedule: [] }, ...more });
    const local = await rig.local(
      [
        to("a", 200, { customer: "acme" }),
        to("b", 500, { description: "The Warehouse" }),
        to("c", 410),
        to("d", 200, { suspend: true }),
        to("e", 200, { filter: "(" }),
      ],
      await flagsFor(database),
    );
    await local.send({ type: "order.created", customer: "acme", data: 1 });
    await local.reaches("c", { phase: "Disabled" });
    await local.send({ type: "order.created", data: 2 });
    await local.reaches("b", { deliveries: { failed: 2 } });
    await local.reaches("a", { deliveries: { delivered: 1 } });
    const names = async (query: string) =>
      (await local.at(`/endpoints?${query}`)).body.items.map(({ metadata }) => metadata.name).join("");
    const queries = [
      "",
      "sort=health",
      "sort=failed&limit=1",
      "sort=delivered&limit=1",
      "phase=Failing",
      "search=wareHOUSE",
      "search=/410",
      "customer=acme",
      "unknown=1",
    ];
    expect(await Promise.all(queries.map(names))).toEqual(["abcde", "ecbda", "b", "a", "b", "b", "c", "a", "abcde"]);
    const { body } = await local.at("/endpoints?sort=health&limit=3");
    expect(body).toMatchObject({ total: 5, phases: { Active: 1, Failing: 1, Disabled: 1, Suspended: 1, Invalid: 1 } });
    expect(await names(`sort=health&limit=3&continue=${body.continue}`)).toBe("da");
    expect((await local.at("/endpoints?sort=colour")).body.field).toBe("sort");
    expect((await local.at("/traffic?endpoint=b")).body.items).toMatchObject([{ endpoint: "b" }]);

    receiver.behaviour = () => 200;
    expect((await local.at("/endpoints/b/resume", { method: "POST" })).status).toBe(409);
    expect((await local.at("/endpoints/c/resume", { method: "POST" })).status).toBe(200);
    await local.reaches("c", { phase: "Active", deliveries: { pending: 0 } });
  });

  test("keeps a response's headers, without credentials", async ({ rig }) => {
    const receiver = await rig.receiver(({ headers }, response) => {
      const many = Object.fromEntries(Array.from({ length: 20 }, (_, i) => [`x-filler-${i}`, "x".repeat(400)]));
      const own = {
        "x-request-id": "r1",
        "set-cookie": ["s=private"],
        "x-echo": `got ${headers["x-tenant"]}`,
        location: "/next?sig=private",
      };
      response.writeHead(400, { ...own, ...many }).end();
    });
    const headers = [{ name: "X-Tenant", valueFrom: { secretKeyRef: { name: "crm", key: "tenant" } } }];
    const local = await rig.local([
      secret("crm", { tenant: "private-tenant" }),
      endpoint("crm", { url: receiver.url, headers }),
    ]);
    await local.send({ type: "order.created", data: 1 });
    await local.reaches("crm", { deliveries: { failedAttempts: 1 } });
    const { text, body } = await local.at(`/deliveries/${receiver.requests[0].headers["webhook-id"]}`);
    expect(body.attempts[0].response.headers).toMatchObject({
      "x-request-id": "r1",
      "set-cookie": "[masked]",
      "x-echo": "got **************",
      location: "/next?[masked]",
      "…": "more were not kept",
    });
    expect(text).not.toContain("private");
  });
});
