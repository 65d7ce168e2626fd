import {
  DiagLogLevel,
  defaultTextMapGetter,
  diag,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { setGlobalErrorHandler, W3CTraceContextPropagator } from "@opentelemetry/core";
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from "@opentelemetry/resources";
import { BasicTracerProvider, BatchSpanProcessor } from "@opentelemetry/sdk-trace-base";
import type { Logger } from "pino";
import { messageOf } from "../../core/runtime/errors.js";
import { pause } from "../../core/runtime/loop.js";
import type { Tracer } from "../../core/runtime/tracer.js";
import { VERSION } from "../../core/version.js";

interface OtlpOptions {
  /** Undefined leaves it to the `OTEL_EXPORTER_OTLP_*` variables. */
  readonly url: string | undefined;
  readonly isJson: boolean;
  readonly log: Logger;
}

const COMPLAINT_EVERY_MS = 60_000;

/** A collector that is down must not use up the pod's grace. */
const FLUSH_MS = 2000;

export async function otlpTracer({ url, isJson, log }: OtlpOptions): Promise<Tracer> {
  let complainedAt = 0;
  const complain = (error: unknown): void => {
    if (Date.now() < complainedAt + COMPLAINT_EVERY_MS) return;
    complainedAt = Date.now();
    log.warn({ error: messageOf(error) }, "cannot send all traces");
  };
  const ignore = (): void => {};
  diag.setLogger({ error: complain, warn: complain, info: ignore, debug: ignore, verbose: ignore }, DiagLogLevel.WARN);
  setGlobalErrorHandler(complain);

  const { OTLPTraceExporter } = isJson
    ? await import("@opentelemetry/exporter-trace-otlp-http")
    : await import("@opentelemetry/exporter-trace-otlp-proto");
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ "service.name": "hookferry", "service.version": VERSION }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter({ url }))],
  });
  const tracer = provider.getTracer("hookferry", VERSION);
  const propagator = new W3CTraceContextPropagator();

  return {
    start: (name, causes, attributes) => {
      const contexts = causes.map((cause) => propagator.extract(ROOT_CONTEXT, cause ?? {}, defaultTextMapGetter));
      const parent = contexts.length === 1 ? contexts[0] : undefined;
      const links = (parent ? [] : contexts).flatMap((each) => {
        const context = trace.getSpanContext(each);
        return context ? [{ context }] : [];
      });
      const kind = name === "publish" ? SpanKind.PRODUCER : SpanKind.CLIENT;
      const span = tracer.startSpan(name, { kind, attributes, links }, parent ?? ROOT_CONTEXT);
      const { traceId, spanId, traceFlags } = span.spanContext();
      return {
        traceparent: `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`,
        end: (more, error) => {
          span.setAttributes(more);
          if (error) span.setStatus({ code: SpanStatusCode.ERROR, message: error });
          span.end();
        },
      };
    },
    stop: () => Promise.race([provider.shutdown().catch(complain), pause(FLUSH_MS)]),
  };
}
