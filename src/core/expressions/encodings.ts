import { createHmac } from "node:crypto";
import type { Environment } from "@marcbachmann/cel-js";
import { decodeBase64 } from "../formats/base64.js";
import { urlEscape, xmlEscape } from "../formats/escapes.js";
import { asJson } from "../formats/json-scan.js";
import { parseJson, printJson } from "../formats/json-value.js";
import { meter } from "./meter.js";
import { toJson } from "./result.js";

/** A function cannot use its argument. The message quotes nothing of it. */
export class ArgumentError extends Error {}

class Base64Namespace {}

function textOf(name: string, value: unknown): string {
  if (typeof value === "object") throw new ArgumentError(`${name}() takes a string, a number or a boolean`);
  return String(value);
}

function bytesOf(name: string, value: unknown): Buffer {
  if (typeof value === "string" || value instanceof Uint8Array) return Buffer.from(value as Uint8Array);
  throw new ArgumentError(`${name}() takes a string or bytes`);
}

function fromJson(text: unknown): unknown {
  const bytes = bytesOf("fromJson", text);
  meter.charge(bytes.length / 16);
  const json = asJson(bytes);
  if (!json) throw new ArgumentError("fromJson() was given text that is not JSON");
  return parseJson(json);
}

function decode(_: Base64Namespace, text: string): Uint8Array {
  const bytes = decodeBase64(text);
  if (!bytes) throw new ArgumentError("base64.decode() was given text that is not base64");
  return new Uint8Array(bytes);
}

function hmacSha256(key: unknown, text: unknown): Uint8Array {
  return new Uint8Array(createHmac("sha256", bytesOf("hmacSha256", key)).update(bytesOf("hmacSha256", text)).digest());
}

/** Adds the functions that put a value into another format, or take it out of one. */
export function withEncodings(environment: Environment): Environment {
  return environment
    .registerType("Base64Namespace", Base64Namespace)
    .registerConstant("base64", "Base64Namespace", new Base64Namespace())
    .registerFunction("Base64Namespace.encode(dyn): string", (_: Base64Namespace, value: unknown) =>
      bytesOf("base64.encode", value).toString("base64"),
    )
    .registerFunction("Base64Namespace.decode(string): bytes", decode)
    .registerFunction("toJson(dyn): string", (value: unknown) => printJson(toJson(value)))
    .registerFunction("fromJson(dyn): dyn", fromJson)
    .registerFunction("urlEscape(dyn): string", (value: unknown) => urlEscape(textOf("urlEscape", value)))
    .registerFunction("xmlEscape(dyn): string", (value: unknown) => xmlEscape(textOf("xmlEscape", value)))
    .registerFunction("hmacSha256(dyn, dyn): bytes", hmacSha256);
}
