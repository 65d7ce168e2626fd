import type { Logger } from "pino";
import type { Tracer } from "../../core/runtime/tracer.js";

/** The tracer that the flag or OpenTelemetry's variables ask for. Without them its SDK is not even loaded. */
export async function startTracing(
  otlpEndpoint: string | undefined,
  env: NodeJS.ProcessEnv,
  log: Logger,
): Promise<Tracer | undefined> {
  const setting = (name: string): string | undefined =>
    env[`OTEL_EXPORTER_OTLP_TRACES_${name}`]?.trim() || env[`OTEL_EXPORTER_OTLP_${name}`]?.trim() || undefined;
  const exporters = env.OTEL_TRACES_EXPORTER?.trim() || undefined;
  if (!otlpEndpoint && !setting("ENDPOINT") && !exporters) return undefined;

  // A platform may put these variables into every pod, so one that cannot be followed must not stop the operator.
  const protocol = setting("PROTOCOL") ?? "http/protobuf";
  const isJson = protocol === "http/json";
  const objection = [
    /^true$/i.test(env.OTEL_SDK_DISABLED ?? "") && "OTEL_SDK_DISABLED is true",
    !otlpEndpoint && exporters && !/\botlp\b/.test(exporters) && "OTEL_TRACES_EXPORTER does not name otlp",
    !otlpEndpoint &&
      !isJson &&
      protocol !== "http/protobuf" &&
      "OTEL_EXPORTER_OTLP_PROTOCOL is neither http/protobuf nor http/json; use the collector's HTTP port, 4318",
  ].find(Boolean);
  if (objection) {
    log.warn(`no traces are sent, because ${objection}`);
    return undefined;
  }
  const { otlpTracer } = await import("./otlp-tracer.js");
  const url = otlpEndpoint && `${otlpEndpoint.replace(/(\/v1\/traces)?\/*$/, "")}/v1/traces`;
  return otlpTracer({ url, isJson, log });
}
