/** @module-tag long */
import { expect } from "vitest";
import { endpoint } from "../../support/manifests.js";
import { hookferry } from "../../support/process.js";
import { test } from "../../support/rig.js";

test("commands use all that they are given, or say why not", async ({ rig }) => {
  const receiver = await rig.receiver(() => 500);
  const failing = { url: receiver.url, retry: { schedule: [] } };
  const local = await rig.local(["billing", "erp", "other"].map((name) => endpoint(name, failing)));
  await local.send([
    { type: "invoice.paid", data: 1 },
    { type: "order.paid", data: 1 },
  ]);
  for (const name of ["billing", "erp", "other"]) await local.reaches(name, { deliveries: { failed: 2 } });
  const today = new Date(Date.now() - 60_000).toISOString().slice(0, 10);
  const cases: [string, number, string | RegExp][] = [
    ["deliveries --type invoice.* -e erp", 0, /^DELIVERY.*\n.*erp +invoice\.paid.*\n$/],
    [
      "deliveries --endpoint biling",
      1,
      'there is no endpoint "biling" in namespace "default"; did you mean "billing"?',
    ],
    ["deliveries --type invoice*", 1, '"invoice*" is not a type (order.created), a family (order.*) or *'],
    ["events --type invoice.payd", 0, 'did you mean "invoice.paid"?'],
    ["events --since 1h --until 2h", 1, "is not after since"],
    ["deliveries --state failed --state pending", 2, "--state takes one value, and is given twice"],
    ["cancel -e erp --since=", 2, "--since is empty"],
    ["endpoints -n a -n default", 0, "--namespace is given twice"],
    ["replay -e erp -e biling", 1, 'did you mean "billing"?'],
    ["replay --all --dry-run", 0, "Would replay 6 deliveries."],
    [`replay -e erp --since ${today} --dry-run`, 0, "Would replay 2 deliveries."],
  ];
  const run = (line: string) => hookferry([...line.split(" "), "--server", local.api]);
  const results = await Promise.all(cases.map(([line]) => run(line)));
  for (const [i, [line, code, said]] of cases.entries()) {
    expect(results[i].output, line).toMatch(said);
    expect(results[i].code, line).toBe(code);
  }
  receiver.behaviour = () => 200;
  expect((await run("replay -e billing -e erp")).output).toBe("Replayed 4 deliveries.\n  billing: 2\n  erp: 2\n");
  await local.reaches("billing", { deliveries: { delivered: 2 } });
  await local.reaches("other", { deliveries: { failed: 2 } });
});

test("routes and the operator say what they have no use for", async ({ rig }) => {
  const local = await rig.local([endpoint("billing", { url: "https://10.0.0.1/" })], ["--smtp-from", "a@example.com"], {
    HOOKFERRY_RETENSION: "1d",
  });
  expect(await local.at("/deliveries?endpoint=biling")).toMatchObject({
    status: 200,
    body: { warnings: [expect.stringContaining('"billing"')] },
  });
  expect((await local.at("/replay?dryrun=true", { body: "" })).body.detail).toBe(
    'dryrun: unknown parameter; did you mean "dryRun"?',
  );
  expect((await local.at("/replay?dryRun=maybe", { body: "" })).body.detail).toBe("dryRun: must be true or false");
  expect((await local.at("/cancel?endpoint=", { body: "" })).body.detail).toBe("endpoint: is empty");
  expect(await local.at("/events/a?subjet=x", { body: 1 })).toMatchObject({
    status: 202,
    headers: { warning: expect.stringContaining("subjet is unknown, and was ignored") },
  });
  await local.reaches("billing", {
    phase: "Invalid",
    lastError: expect.stringContaining("spec.url: 10.0.0.1 is not a public address"),
  });
  expect(local.logs).toContain("--smtp-from has no effect without --smtp-url");
  expect(local.logs).toContain("HOOKFERRY_RETENSION is unknown");
});
