import { expect } from "vitest";
import { KINDS } from "../../src/resources/kinds.js";
import { formatProblem, parseFields } from "../../src/resources/parse.js";
import { test } from "../support/cluster-rig.js";
import { endpoint } from "../support/manifests.js";

const url = "https://crm.example/";
const urlFrom = { secretKeyRef: { name: "a", key: "b" } };
const whe = (spec: object) => endpoint("a", { url, ...spec });

const CASES = [
  [whe({ disableAfter: { failingFor: 0 }, batch: { schedule: "0 0 * * *", delay: "2h" } })],
  [whe({ disableAfter: { failingFor: "soon" } }), "must be a duration"],
  [whe({ signing: { scheme: "custom" } }), "custom is needed with scheme: custom"],
  [whe({ signing: { custom: { header: "X" } } }), "goes with no other scheme"],
  [whe({ signing: { timestampFormat: "iso8601" } }), "timestampFormat can be changed only"],
  [
    whe({ auth: { bearer: urlFrom, basic: { secretRef: { name: "a" } } } }),
    "set at most one of bearer, basic, oauth2 and awsSigV4",
  ],
  [whe({ batch: { maxWait: "1s", schedule: "0 0 * * *" } }), "set at most one of maxWait and schedule"],
  [whe({ batch: { delay: "1s" } }), "timeZone and delay go with schedule"],
  [whe({ batch: {}, call: {} }), "set at most one of batch and call"],
  [whe({ retry: { backoff: {} } })],
  [whe({ retry: { schedule: ["0s", "7d"] } })],
  [whe({ url: undefined, urlFrom })],
  [whe({ url: undefined }), "set exactly one of url and urlFrom"],
  [whe({ urlFrom }), "set exactly one of url and urlFrom"],
  [whe({ url: "crm.example" }), "must be a URL"],
  [whe({ eventTypes: ["order*"] }), "a family (order.*)"],
  [whe({ timeout: "15" }), "must be a duration"],
  [whe({ timeout: "0s" }), "must be between 1ms and 10m"],
  [whe({ timeout: "1d" }), "must be between 1ms and 10m"],
  [whe({ retry: { schedule: [], backoff: {} } }), "set at most one of schedule and backoff"],
  [whe({ headers: [{ name: "X" }] }), "set exactly one of value, template, expression and valueFrom"],
  [whe({ headers: [{ name: "X Y", value: "" }] }), "must be an HTTP header name"],
  [whe({ headers: [{ name: "X", value: "a\r\nb" }] }), "must be one line of ASCII"],
  [whe({ signing: { secretRef: { name: "other/name" } } }), "must be a Kubernetes name"],
];

test("the API server and the offline check give the same verdicts", async ({ cluster }) => {
  for (const [object, message] of CASES) {
    const kind = KINDS.find((candidate) => candidate.kind === object.kind);
    const online = await cluster.api(
      "POST",
      `/apis/hookferry.dev/v1/namespaces/default/${kind.plural}?dryRun=All`,
      object,
    );
    const offline = parseFields(kind.spec, object.spec, ["spec"]).problems?.map(formatProblem).join();
    const expected = message && expect.stringContaining(message);
    expect({ spec: object.spec, online: online.body.message, offline }).toEqual({
      spec: object.spec,
      online: expected,
      offline: expected,
    });
  }
});

test("a resource that no operator has seen does not read as healthy", async ({ cluster }) => {
  const namespace = await cluster.namespace();
  await cluster.apply(namespace, whe({}));
  expect((await cluster.get(namespace, "a")).status).toEqual({ observedGeneration: -1 });
});
