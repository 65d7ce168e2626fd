/** @module-tag long */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import { BasicTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { describe, expect } from "vitest";
import { startCollector } from "../../support/collector.js";
import { endpoint, SIGNING_KEY, secret } from "../../support/manifests.js";
import { inTurn } from "../../support/receiver.js";
import { test } from "../../support/rig.js";
import { onPath } from "../../support/tools.js";
import { until } from "../../support/wait.js";

const ORDER = { type: "order.created", id: "o1", subject: "private-subject", data: { card: "private-card" } };
const PARENT = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7";
const QUICK = { OTEL_BSP_SCHEDULE_DELAY: "20" };

// The limit leaves room for the first build of the receiver.
describe.skipIf(!onPath("go") && process.env.CI !== "true")("with a collector", { timeout: 900_000 }, () => {
  test("one trace holds the publisher, the publish, a failed attempt and its retry after a restart", async ({
    rig,
  }) => {
    const [collector, receiver] = [await startCollector(rig), await rig.receiver()];
    const status = inTurn(503, 200);
    receiver.behaviour = (...args) => void args[1].writeHead(status(...args)).end("private-answer");
    const manifests = () => [
      secret("crm", { secret: SIGNING_KEY, url: `${receiver.url}/private-path?key=private-key` }),
      endpoint("crm", {
        urlFrom: { secretKeyRef: { name: "crm", key: "url" } },
        signing: { secretRef: { name: "crm" } },
        retry: { schedule: ["2s"] },
      }),
      endpoint("broken", { url: receiver.url, payload: { transform: "{'n': int(data.card)}" } }),
    ];
    const local = await rig.local(manifests(), ["--otlp-endpoint", collector.url]);

    const exporter = new OTLPTraceExporter({ url: `${collector.url}/v1/traces` });
    const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    const checkout = provider.getTracer("shop").startSpan("checkout");
    const { traceId, spanId } = checkout.spanContext();
    await local.send(ORDER, { headers: { traceparent: `00-${traceId}-${spanId}-01` } });
    checkout.end();
    await provider.shutdown();
    await local.reaches("crm", { deliveries: { failedAttempts: 1 } });
    await local.restart("SIGTERM");
    await local.reaches("crm", { deliveries: { delivered: 1 } });
    await local.stop("SIGTERM");

    await until("five spans", () => collector.spans().length >= 5);
    const spans = collector.spans();
    const publish = spans.find(({ name }) => name === "publish");
    const attemptsOf = (name) => spans.filter(({ attributes }) => attributes["hookferry.endpoint"] === name);
    expect(spans.map((span) => span.traceId)).toEqual(Array(5).fill(traceId));
    expect(spans.find(({ name }) => name === "checkout").spanId).toBe(spanId);
    expect(publish).toMatchObject({
      service: "hookferry",
      parentSpanId: spanId,
      attributes: { "hookferry.event.id": "o1", "hookferry.deliveries": "2" },
    });
    expect(attemptsOf("crm")).toMatchObject([
      {
        parentSpanId: publish.spanId,
        status: { code: 2, message: "HTTP 503" },
        attributes: { "hookferry.attempt": "1", "hookferry.outcome": "retry" },
      },
      { parentSpanId: publish.spanId, attributes: { "hookferry.attempt": "2", "http.response.status_code": "200" } },
    ]);
    expect(attemptsOf("broken")).toMatchObject([{ status: { message: "no request could be made" } }]);
    expect(receiver.requests.map(({ headers }) => headers.traceparent)).toEqual(
      attemptsOf("crm").map((span) => `00-${traceId}-${span.spanId}-01`),
    );
    expect(collector.child.stdout).not.toMatch(/private|whsec_|v1,/);
  });

  test("the OTEL variables choose the receiver, the name and the encoding, and a batch is linked to its events", async ({
    rig,
  }) => {
    const [collector, receiver] = [await startCollector(rig), await rig.receiver()];
    const env = {
      ...QUICK,
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
      OTEL_SERVICE_NAME: "hooks",
    };
    const local = await rig.local([endpoint("digest", { url: receiver.url, batch: { maxEvents: 3 } })], [], env);
    await local.send({ ...ORDER, id: "unsampled" }, { headers: { traceparent: `${PARENT}-00` } });
    await local.send([ORDER, { ...ORDER, id: "o2" }]);
    const batch = await until("the batch's span", () => collector.spans().find(({ name }) => name === "attempt"));
    const published = collector.spans().filter(({ name }) => name === "publish");
    expect(published.map(({ attributes }) => attributes["hookferry.event.id"])).toEqual(["o1", "o2"]);
    expect(batch).toMatchObject({ service: "hooks", attributes: { "hookferry.batch.size": "3" } });
    expect(batch.links.slice(1).map(({ spanId }) => spanId)).toEqual(published.map(({ spanId }) => spanId));
  });
});

describe.concurrent("tracing", () => {
  test("is not loaded unless it is on, and a protocol that it lacks is named", async ({ rig }) => {
    const receiver = await rig.receiver();
    const hook = join(rig.folder(), "no-sdk.mjs");
    const refuse =
      "export function resolve(name, context, next) { if (/@opentelemetry\\/(sdk|exporter)|@peculiar/.test(name)) throw new Error(name); return next(name, context); }";
    writeFileSync(
      hook,
      `import { register } from "node:module"; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(refuse)}`)});`,
    );
    const env = {
      NODE_OPTIONS: `--import=${hook}`,
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: "grpc",
    };
    const local = await rig.local([endpoint("crm", { url: receiver.url })], [], env);
    await local.send(ORDER, { headers: { traceparent: `${PARENT}-01` } });
    expect((await receiver.received(1))[0].headers.traceparent).toBe(`${PARENT}-01`);
    expect(local.logs).toContain("no traces are sent, because OTEL_EXPORTER_OTLP_PROTOCOL");
    await expect(rig.local([], ["--otlp-endpoint", receiver.url], env)).rejects.toThrow("@opentelemetry/sdk");
  });

  test("a collector that refuses is reported, and holds up no delivery", async ({ rig }) => {
    const [collector, receiver] = [await rig.receiver(() => 400), await rig.receiver()];
    const local = await rig.local(
      [endpoint("crm", { url: receiver.url })],
      ["--otlp-endpoint", `${collector.url}/`],
      QUICK,
    );
    await local.send(ORDER);
    await local.reaches("crm", { deliveries: { delivered: 1 } });
    await local.child.line(/cannot send all traces/);
    expect(collector.requests[0].url).toBe("/hooks/v1/traces");
  });
});
