import { digestOf, type Expression, ExpressionError, type Scope } from "../../../core/expressions/expression.js";
import { JsonError } from "../../../core/formats/json-scan.js";
import { type JsonValue, printJson } from "../../../core/formats/json-value.js";
import type { ChangeKind } from "../../../resources/watch.js";
import type { Rule } from "./resolve.js";

export interface Change {
  /** An object that is `found` was there before the watch. It makes no event, and its state counts as reported. */
  readonly kind: ChangeKind | "found";
  readonly object: JsonValue;
  readonly oldObject: JsonValue;
  readonly bytes: number;
}

export interface Outcome {
  /** `leftOut` is set if the rule's `data` failed. The event then has the default data, and goes to no endpoint. */
  readonly events: { readonly type: string; readonly data: string; readonly leftOut?: string }[];
  /** What the rules remember of the object: `3:<digest>` for a value of rule 3's `oncePer`, and `3` while its `after` is met. */
  marks: readonly string[];
  error?: string;
}

/** Of one rule and object. An object that goes back to a value older than this is reported again. */
const VALUES_KEPT = 100;

class RuleError extends Error {}

function run<T>(rule: Rule, name: "when" | "oncePer" | "data", use: (expression: Expression) => T): T | undefined {
  try {
    return rule[name] && use(rule[name]);
  } catch (error) {
    if (!(error instanceof ExpressionError || error instanceof JsonError)) throw error;
    throw new RuleError(`${rule.field}.${name} failed: ${error.message}`);
  }
}

function withValue(marks: readonly string[], i: number, value: string): string[] {
  const own = marks.filter((mark) => mark.startsWith(`${i}:`));
  return [...(own.length < VALUES_KEPT ? marks : marks.filter((mark) => mark !== own[0])), value];
}

/** What a change comes to under a watch's rules, in their order. */
export function applyRules(rules: readonly Rule[], change: Change, marks: readonly string[]): Outcome {
  const { kind, object, oldObject } = change;
  const scope: Scope = { inputBytes: change.bytes, variables: { object: () => object, oldObject: () => oldObject } };
  const outcome: Outcome = { events: [], marks };
  const whole = (): string => printJson(new Map(Object.entries({ object, oldObject })));

  const apply = (rule: Rule, i: number): void => {
    if (
      kind === "found"
        ? !(rule.oncePer || rule.after) || rule.on.every((on) => on === "deleted")
        : !rule.on.includes(kind)
    )
      return;
    const holds = run(rule, "when", (when) => when.test(scope)) ?? true;
    // What has not happened yet to an object that was found is still to be reported.
    if (kind === "found" && rule.after && !holds) outcome.marks = [...outcome.marks, `${i}`];
    if (!holds || (rule.after && !outcome.marks.includes(`${i}`))) return;
    const value = run(rule, "oncePer", (oncePer) => `${i}:${digestOf(printJson(oncePer.evaluate(scope), "sorted"))}`);
    if (value && outcome.marks.includes(value)) return;
    if (value) outcome.marks = withValue(outcome.marks, i, value);
    if (kind === "found") return;
    const followers = rules.flatMap(({ after }, j) => (after === rule.type ? `${j}` : []));
    outcome.marks = [...new Set([...outcome.marks.filter((mark) => mark !== `${i}`), ...followers])];
    try {
      outcome.events.push({
        type: rule.type,
        data: run(rule, "data", (data) => printJson(data.evaluate(scope))) ?? whole(),
      });
    } catch (error) {
      if (error instanceof RuleError) outcome.events.push({ type: rule.type, data: whole(), leftOut: error.message });
      throw error;
    }
  };

  for (const [i, rule] of rules.entries()) {
    try {
      apply(rule, i);
    } catch (error) {
      if (!(error instanceof RuleError)) throw error;
      outcome.error ??= error.message;
    }
  }
  return outcome;
}
