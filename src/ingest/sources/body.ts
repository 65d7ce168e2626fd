import { type Expression, ExpressionError, type Scope } from "../../core/expressions/expression.js";
import { headersValue, lazy } from "../../core/expressions/scopes.js";
import { asJson, JsonError, jsonShape, scanJson } from "../../core/formats/json-scan.js";
import { parseJson, printJson } from "../../core/formats/json-value.js";
import { badField, Problem } from "../../core/runtime/problem.js";
import { type Content, contentOf, jsonContent, mayBeJson, mediaType } from "../sink/content.js";
import type { Inbound } from "./verifier.js";

export const MAX_ITEMS = 10_000;
const MAX_FORM_FIELDS = 1000;

/** A part of a request that becomes one event. */
export interface Item {
  readonly content: Content;
  readonly scope: Scope;
}

function formFields({ data, isJson, contentType }: Content): Map<string, string> | undefined {
  if (isJson || mediaType(contentType).essence !== "application/x-www-form-urlencoded") return undefined;
  const pairs = data.toString().split("&", MAX_FORM_FIELDS + 1);
  if (pairs.length > MAX_FORM_FIELDS)
    throw new Problem(413, `the form has more than the limit of ${MAX_FORM_FIELDS} fields`);
  return new Map(new URLSearchParams(pairs.join("&")));
}

/** The whole request as an item. A form that holds only `payload`, as GitHub sends by default, is that JSON. */
export function wholeBody({ headers, body }: Inbound): Item {
  const sent = contentOf(body, headers["content-type"]);
  const form = formFields(sent);
  const wrapped = form?.size === 1 ? form.get("payload") : undefined;
  const json =
    !sent.isJson &&
    mayBeJson(mediaType(sent.contentType)) &&
    asJson(wrapped === undefined ? body : Buffer.from(wrapped));
  const content = json ? jsonContent(json) : sent;
  const value = lazy(() => (content.isJson ? parseJson(content.data) : (form ?? body.toString())));
  // A mapping could otherwise copy the source's own credential into an event.
  const { authorization: _token, cookie: _cookie, "proxy-authorization": _proxy, ...visible } = headers;
  return {
    content,
    scope: {
      inputBytes: body.length,
      variables: { body: value, item: value, headers: lazy(() => headersValue(visible)) },
    },
  };
}

/** Runs a field of `map`, and turns its failure into a 400. */
export function evaluated<T>(field: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ExpressionError || error instanceof JsonError
      ? badField(`spec.map.${field}`, error.message)
      : error;
  }
}

function member(json: Buffer | undefined, name: string): Buffer | undefined {
  let found: Buffer | undefined;
  if (json)
    scanJson(json, (key, value) => {
      if (key === name) found = value;
    });
  return found;
}

/** An expression's result as JSON. Where it is only a path, such as `body.alerts`, the sender's own bytes are kept. */
export function jsonOf(expression: Expression, body: Item, item: Item): Buffer {
  const [root, ...steps] = /^\s*((?:body|item)(?:\.\w+)*)\s*$/.exec(expression.source)?.[1]?.split(".") ?? [];
  const { content } = root === "body" ? body : item;
  const found = root && content.isJson ? steps.reduce(member, content.data) : undefined;
  return found ?? Buffer.from(printJson(expression.evaluate(item.scope)));
}

export function splitItems(items: Expression, body: Item): Item[] {
  const list = evaluated("items", () => jsonOf(items, body, body));
  // Go writes an empty list as null.
  if (list.toString("latin1", 0, 5) === "null") return [];
  if (jsonShape(list) !== "array") throw badField("spec.map.items", "the result is not a list");
  const found: Buffer[] = [];
  evaluated("items", () =>
    scanJson(list, (_key, data) => {
      if (found.push(data) > MAX_ITEMS)
        throw new Problem(413, `the body holds more than the limit of ${MAX_ITEMS} items`);
    }),
  );
  return found.map((data) => ({
    content: jsonContent(data),
    scope: {
      inputBytes: body.scope.inputBytes,
      variables: { ...body.scope.variables, item: lazy(() => parseJson(data)) },
    },
  }));
}

/** The `id` at the top of a JSON body, if it is a string. */
export function bodyId({ content }: Item): string | undefined {
  const raw = content.isJson ? member(content.data, "id") : undefined;
  return raw?.[0] === 0x22 ? (JSON.parse(raw.toString()) as string) : undefined;
}
