import { createHmac } from "node:crypto";
import { toUtcTime } from "../formats/time.js";
import { parseTemplate, type Template } from "./template.js";

export const TIMESTAMP_FORMATS = ["unix", "unixMillis", "iso8601"] as const;
export type TimestampFormat = (typeof TIMESTAMP_FORMATS)[number];

/** An HMAC keyed by the secret's text, and the header that carries it. */
export interface HmacForm {
  readonly algorithm: "sha1" | "sha256" | "sha512";
  readonly content: Template;
  readonly encoding: "hex" | "base64";
  readonly header: string;
  readonly value: Template;
}

function form(header: string, content: string, value: string): HmacForm {
  return {
    algorithm: "sha256",
    encoding: "hex",
    header,
    content: parseTemplate(content, ["body"]),
    value: parseTemplate(value, ["signature"]),
  };
}

export const HMAC_FORMS = {
  github: form("X-Hub-Signature-256", "{body}", "sha256={signature}"),
  stripe: form("Stripe-Signature", "{timestamp}.{body}", "t={timestamp},v1={signature}"),
} as const;

export function hmac(
  { algorithm, content, encoding }: HmacForm,
  secret: string,
  values: Readonly<Record<string, string>>,
  body: Buffer,
): string {
  const mac = createHmac(algorithm, secret);
  for (const [i, part] of content.entries())
    mac.update(i % 2 === 0 ? part : part === "body" ? body : (values[part] ?? ""));
  return mac.digest(encoding);
}

export function formatTimestamp(format: TimestampFormat, now: number): string {
  return format === "iso8601" ? new Date(now).toISOString() : String(format === "unix" ? Math.floor(now / 1000) : now);
}

/** Epoch milliseconds, or NaN. */
export function parseTimestamp(format: TimestampFormat, text: string): number {
  if (format === "iso8601") return Date.parse(toUtcTime(text) ?? "");
  return /^\d+(\.\d+)?$/.test(text) ? Number(text) * (format === "unix" ? 1000 : 1) : Number.NaN;
}
