import { Expression, ExpressionError, type Scope } from "../core/expressions/expression.js";
import { FILTER_VARIABLES } from "../core/expressions/scopes.js";

/** `undecided` is for a filter that hit a limit. Any other error, such as a missing key, is no match. */
export type FilterResult =
  { readonly kind: "match" } | { readonly kind: "no match" | "undecided"; readonly reason: string };

export function applyFilter(filter: Expression | undefined, scope: Scope): FilterResult {
  try {
    return !filter || filter.test(scope)
      ? { kind: "match" }
      : { kind: "no match", reason: "spec.filter is false for this event" };
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    return { kind: error.overLimit ? "undecided" : "no match", reason: `spec.filter failed: ${error.message}` };
  }
}

export function compileFilter(source: string): Expression | "broken" {
  try {
    return new Expression(source, FILTER_VARIABLES, "bool");
  } catch (error) {
    if (error instanceof ExpressionError) return "broken";
    throw error;
  }
}
