import type { JsonValue } from "../../../core/formats/json-value.js";

/** The parts of an object that are read: `true` for all of a value, or a map of the keys that are. */
export type Projection = true | Map<string, Projection>;

export function projectionOf(paths: readonly (readonly string[])[]): Projection {
  if (paths.some((keys) => keys.length === 0)) return true;
  const firsts = new Set(paths.map(([first = ""]) => first));
  return new Map(
    [...firsts].map((key) => [
      key,
      projectionOf(paths.filter(([first]) => first === key).map((keys) => keys.slice(1))),
    ]),
  );
}

/** A value on which every expression that stays within `projection` gives the same result as on the whole. */
export function project(value: JsonValue, projection: Projection): JsonValue {
  if (projection === true || !(value instanceof Map)) return value;
  const kept = new Map<string, JsonValue>();
  for (const [key, inner] of projection) {
    const member = value.get(key);
    if (member !== undefined) kept.set(key, project(member, inner));
  }
  return kept;
}
