import { Optional } from "@marcbachmann/cel-js";
import { JsonError } from "../formats/json-scan.js";
import type { JsonValue } from "../formats/json-value.js";
import { meter } from "./meter.js";

const isAbsent = (value: unknown): boolean => value instanceof Optional && !value.hasValue();

/** A CEL value as JSON. An absent optional is left out of a map, and is null anywhere else. */
export function toJson(value: unknown): JsonValue {
  meter.chargeShallow(value);
  if (value === null || typeof value !== "object") return value as JsonValue;
  if (Array.isArray(value)) return value.map(toJson);
  if (value instanceof Optional) return value.hasValue() ? toJson(value.value()) : null;
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  if (value instanceof Map || Object.getPrototypeOf(value) === Object.prototype) {
    const entries = (value instanceof Map ? [...value] : Object.entries(value)).filter(
      ([, member]) => !isAbsent(member),
    );
    return new Map(entries.map(([key, member]) => [toKey(key), toJson(member)]));
  }
  if (value.constructor.name === "UnsignedInt") return value.valueOf() as bigint;
  if (value.constructor.name === "Duration") return String(value);
  throw new JsonError("it holds a value that JSON has no form for");
}

function toKey(key: unknown): string {
  meter.chargeShallow(key);
  if (typeof key === "object") throw new JsonError("it has a map key that is not a string, integer or boolean");
  return String(key);
}
