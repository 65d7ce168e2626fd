import { didYouMean } from "../formats/nearest.js";
import { codeOf } from "../runtime/errors.js";
import { literalKey } from "./paths.js";
import type { Node } from "./tree.js";

const KEYS_COMPARED = 300;

/** The map in which an error's key was missing. It is kept aside, since most such errors are absorbed and never shown. */
const misses = new WeakMap<object, { readonly key: string; readonly map: Map<unknown, unknown> }>();

/** Has a node that reads a key remember where it did not find it. */
export function rememberMisses(node: Node): void {
  const { handle } = node;
  const key = literalKey(node);
  if (!handle || key === undefined) return;
  node.handle = (left, b, c, d) => {
    try {
      return handle(left, b, c, d);
    } catch (error) {
      if (left instanceof Map) misses.set(error as object, { key, map: left });
      throw error;
    }
  };
}

/**
 * What to do about an error, as the end of its message. A key is named only if it is nearly the one in the expression,
 * because the keys of some maps are people's data.
 */
export function adviceFor(error: unknown): string {
  const miss = codeOf(error) === "no_such_key" ? misses.get(error as object) : undefined;
  if (miss) {
    const keys: string[] = [];
    for (const key of miss.map.keys()) if (keys.push(String(key)) === KEYS_COMPARED) break;
    return didYouMean(miss.key, keys);
  }
  const { summary = "" } = error as { summary?: string };
  if (codeOf(error) !== "no_such_overload" || !/\bstring\b/.test(summary)) return "";
  if (/ \+ /.test(summary) && /\b(double|int|bool|Timestamp)\b/.test(summary))
    return "; to join a value to text, write string(…) around it";
  return / [<>]=? /.test(summary) && /\b(double|int)\b/.test(summary)
    ? "; to compare text with a number, write double(…) around it"
    : "";
}
