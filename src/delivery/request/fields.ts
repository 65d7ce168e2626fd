import { ExpressionError } from "../../core/expressions/expression.js";
import type { JsonValue } from "../../core/formats/json-value.js";

export function scalarText(value: JsonValue, what: string): string {
  if (typeof value !== "object") return String(value);
  const advice = value === null ? "" : "; to send it as JSON, write toJson(…) around it";
  throw new ExpressionError(`${what} is not a string, a number or a boolean${advice}`);
}

/** The fields of a form or a query. A list repeats its name, and null leaves it out. */
export function fieldPairs(value: JsonValue): [name: string, value: string][] {
  if (!(value instanceof Map)) throw new ExpressionError("the result is not a map");
  return [...value].flatMap(([name, member]) =>
    (Array.isArray(member) ? member : [member]).flatMap((item): [string, string][] =>
      item === null ? [] : [[name, scalarText(item, "a field's value")]],
    ),
  );
}
