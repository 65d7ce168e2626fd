// cel-js has no cost limit and no hooks, so this file reaches into its evaluator. That is why its version is pinned.

import type { Environment } from "@marcbachmann/cel-js";
import { rememberMisses } from "./advice.js";
import { CHARS_PER_UNIT, meter } from "./meter.js";
import { matches } from "./patterns.js";
import type { Node } from "./tree.js";

/** Making an error, with its stack, takes as long as this many operations. */
const ERROR_UNITS = 500;
/** A getter with a time zone builds an Intl formatter. */
const TIME_ZONE_UNITS = 5000;

function chargeCall(name: string, operands: readonly unknown[]): void {
  const [first, second] = operands;
  const lengthOf = (value: unknown): number =>
    typeof value === "string" || Array.isArray(value) || value instanceof Uint8Array ? value.length : 0;
  if (["size", "dyn", "type"].includes(name) && typeof first !== "string") return;
  for (const operand of operands) meter.chargeShallow(operand);
  if (name === "join") {
    meter.chargeDeep(first);
    meter.charge((lengthOf(first) * lengthOf(second)) / CHARS_PER_UNIT);
  } else if (["split", "replace", "json"].includes(name)) meter.charge(lengthOf(first) / 4);
  else if (name === "duration") meter.charge(lengthOf(first) ** 2 / CHARS_PER_UNIT);
  else if (name.startsWith("get") && second !== undefined) meter.charge(TIME_ZONE_UNITS);
  // A search can compare the whole needle at every position.
  if (["contains", "indexOf", "lastIndexOf", "split", "replace"].includes(name))
    meter.charge((lengthOf(first) * lengthOf(second)) / 256);
}

/** What an operation costs beyond its one unit. It is charged before the work is done. */
function chargerFor({ op, args }: Node): ((left: unknown, right: unknown) => void) | undefined {
  if (op === "call" || op === "rcall") return (operands) => chargeCall((args as [string])[0], operands as unknown[]);
  if (op === "comprehension") return (range) => meter.chargeShallow(range instanceof Map ? range : undefined);
  if (!["==", "!=", "in", "+", "<", "<=", ">", ">=", "[]", "[?]"].includes(op)) return undefined;
  return (left, right) => {
    if (op === "in") meter.chargeDeep(Array.isArray(right) ? right : left);
    else if (op === "==" || op === "!=") meter.chargeDeep(right === null ? null : left);
    else for (const operand of op.startsWith("[") ? [right] : [left, right]) meter.chargeShallow(operand);
  };
}

function instrument(node: Node): void {
  node.metered = true;
  rememberMisses(node);
  const charge = chargerFor(node);
  const { handle } = node;
  if (node.op === "map") {
    // The library's plain objects would drop a key named "constructor".
    const entries = node.args as [Node, Node][];
    node.evaluate = (evaluator, _node, scope) =>
      new Map(entries.map(([key, value]) => [evaluator.run(key, scope), evaluator.run(value, scope)]));
  } else if (handle && node.op === "rcall" && (node.args as [string])[0] === "matches") {
    node.handle = (operands) => matches(...(operands as [unknown, unknown]));
  } else if (handle && charge) {
    node.handle = (a, b, c, d) => {
      charge(a, b);
      return handle(a, b, c, d);
    };
  }
}

/** Makes every step of this environment's expressions go through the meter. */
export function meterEvaluator(environment: Environment): void {
  const probe = environment.parse("true");
  (probe.ast as unknown as Node).evaluate = (evaluator) => {
    evaluator.run = (node, scope) => {
      meter.charge(1);
      if (!node.metered) instrument(node);
      return node.evaluate(evaluator, node, scope);
    };
    // `||`, `&&`, `all` and `exists` absorb errors, and must not absorb the end of the budget.
    evaluator.tryEval = (node, scope) => {
      try {
        return evaluator.run(node, scope);
      } catch (error) {
        meter.charge(ERROR_UNITS);
        return error;
      }
    };
  };
  probe({});
}

/** The library evaluates the root itself, so that node needs preparing by hand, after the type check. */
export function meterRoot(root: Node): void {
  instrument(root);
}
