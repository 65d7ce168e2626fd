import { JsonError, MAX_JSON_DEPTH } from "./json-scan.js";

/** Objects are Maps, where `constructor` and `__proto__` are keys like any other. */
export type JsonValue = null | boolean | number | bigint | string | JsonValue[] | Map<string, JsonValue>;

/** Each value costs up to 200 bytes as an object, so a payload's size alone does not bound the memory. */
export const MAX_JSON_VALUES = 500_000;
const MAX_INTEGER_DIGITS = 1000;

const SEPARATORS = /[\s,:]*/y;
const NUMBER = /[-+.\deE]+/y;

/** Builds the value of JSON that `scanJson` has passed. Integers that a double would round become bigints. */
export function parseJson(json: Buffer): JsonValue {
  const text = json.toString();
  let at = 0;
  let values = 0;

  function next(): string | undefined {
    SEPARATORS.lastIndex = at;
    SEPARATORS.test(text);
    at = SEPARATORS.lastIndex;
    return text[at];
  }

  function string(): string {
    const start = at;
    for (let escaped = true; escaped; ) {
      at = text.indexOf('"', at + 1);
      escaped = false;
      for (let back = at - 1; text[back] === "\\"; back--) escaped = !escaped;
    }
    const inner = text.slice(start + 1, at++);
    return inner.includes("\\") ? (JSON.parse(text.slice(start, at)) as string) : inner;
  }

  function number(): number | bigint {
    NUMBER.lastIndex = at;
    const digits = NUMBER.exec(text)?.[0] ?? "";
    at += digits.length;
    const double = Number(digits);
    if (Number.isSafeInteger(double) || /[.eE]/.test(digits)) return double;
    if (digits.length > MAX_INTEGER_DIGITS)
      throw new JsonError(`it has an integer of more than ${MAX_INTEGER_DIGITS} digits`);
    return BigInt(digits);
  }

  function value(): JsonValue {
    if (++values > MAX_JSON_VALUES) throw new JsonError(`it has more than the limit of ${MAX_JSON_VALUES} values`);
    const first = next();
    if (first === '"') return string();
    if (first === "t" || first === "f" || first === "n") {
      at += first === "f" ? 5 : 4;
      return first === "n" ? null : first === "t";
    }
    if (first !== "[" && first !== "{") return number();
    at++;
    const members = first === "[" ? ([] as JsonValue[]) : new Map<string, JsonValue>();
    if (Array.isArray(members)) while (next() !== "]") members.push(value());
    else while (next() !== "}") members.set(string(), value());
    at++;
    return members;
  }

  return value();
}

const isArrayIndex = (key: string): boolean => /^(0|[1-9]\d{0,9})$/.test(key) && Number(key) < 2 ** 32 - 1;

/** JavaScript puts integer keys first, so a receiver that verifies `JSON.stringify` of the parsed body needs that too. */
function javaScriptOrder(keys: string[]): string[] {
  const indices = keys.filter(isArrayIndex);
  return indices.length === 0
    ? keys
    : [...indices.sort((a, b) => Number(a) - Number(b)), ...keys.filter((key) => !isArrayIndex(key))];
}

/** By code point, as Python, Go and jq sort. JavaScript's own order differs for characters beyond U+FFFF. */
function sortedOrder(keys: string[]): string[] {
  return keys.some((key) => /[\ud800-\udfff]/.test(key))
    ? keys.sort((a, b) => Buffer.from(a).compare(Buffer.from(b)))
    : keys.sort();
}

/** Prints compactly, as `JSON.stringify` would, except that big integers keep their digits. */
export function printJson(root: JsonValue, keyOrder: "javascript" | "sorted" = "javascript"): string {
  const order = keyOrder === "sorted" ? sortedOrder : javaScriptOrder;
  function print(value: JsonValue, depth: number): string {
    if (depth > 2 * MAX_JSON_DEPTH) throw new JsonError("it is nested too deeply");
    if (typeof value === "bigint") return String(value);
    if (typeof value === "number" && !Number.isFinite(value))
      throw new JsonError("it has a number that is infinite or NaN");
    if (Array.isArray(value)) return `[${value.map((item) => print(item, depth + 1)).join(",")}]`;
    if (!(value instanceof Map)) return JSON.stringify(value);
    return `{${order([...value.keys()])
      .map((key) => `${JSON.stringify(key)}:${print(value.get(key) ?? null, depth + 1)}`)
      .join(",")}}`;
  }
  return print(root, 0);
}
