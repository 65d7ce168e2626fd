// Event text can add steps to the URL's path and fields to its query, and nothing more. The target is put together as
// text and never parsed again, so nothing in it is normalised into something else.
import { ExpressionError } from "../../core/expressions/expression.js";
import { urlEscape } from "../../core/formats/escapes.js";
import type { JsonValue } from "../../core/formats/json-value.js";
import type { Sender } from "../../endpoints/sender.js";
import { AttemptError } from "../network/attempt-error.js";
import type { Evaluation } from "./evaluation.js";
import { fieldPairs, scalarText } from "./fields.js";

export const MASK = "[masked]";

/** Common servers refuse a longer request line. */
const MAX_TARGET_LENGTH = 8192;

export interface Target {
  /** With the query. */
  readonly path: string;
  /** The whole URL, as the log may keep it. */
  readonly loggedUrl: string;
}

function stepsOf(value: JsonValue): string {
  if (!Array.isArray(value))
    throw new ExpressionError('the result is not a list of steps, such as ["orders", data.id]');
  return value
    .map((member) => {
      const step = scalarText(member, "a step");
      // Some servers decode a slash before they resolve dots.
      if (step === "" || step.split(/[/\\]/).some((part) => /^\.\.?(;|$)/.test(part)))
        throw new ExpressionError('a step is empty, or is "." or ".."');
      return `/${urlEscape(step)}`;
    })
    .join("");
}

function queryOf(value: JsonValue, url: URL): string {
  const pairs = fieldPairs(value);
  if (pairs.some(([name]) => url.searchParams.has(name)))
    throw new ExpressionError("it has a field that the URL has already");
  return pairs.map((pair) => pair.map(urlEscape).join("=")).join("&");
}

export function buildTarget({ destination: { url, secret }, request }: Sender, evaluation: Evaluation): Target {
  const steps = request.path && evaluation.run("request.path", request.path, stepsOf);
  const more = request.query && evaluation.run("request.query", request.query, (value) => queryOf(value, url)).sent;
  const base = steps?.sent ? url.pathname.replace(/\/$/, "") : url.pathname;
  const search = more ? `${url.search ? `${url.search}&` : "?"}${more}` : url.search;
  const path = base + (steps?.sent ?? "") + search;
  if ((steps || more) && path.length > MAX_TARGET_LENGTH) {
    const field = steps && steps.sent.length > search.length ? "path" : "query";
    throw new AttemptError(
      `spec.request.${field} failed: the URL is longer than the limit of ${MAX_TARGET_LENGTH} characters`,
    );
  }
  const shownSteps = steps ? (steps.logged ?? `/${MASK}`) : "";
  return { path, loggedUrl: secret ? MASK + shownSteps : `${url.origin}${base}${shownSteps}${search && `?${MASK}`}` };
}
