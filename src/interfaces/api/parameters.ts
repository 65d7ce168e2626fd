import { z } from "zod";
import { jsonShape } from "../../core/formats/json-scan.js";
import { didYouMean } from "../../core/formats/nearest.js";
import { shorten } from "../../core/formats/text.js";
import { badField, Problem } from "../../core/runtime/problem.js";
import { decodeText, mediaType } from "../../ingest/sink/content.js";
import { JsonFields } from "../../ingest/sink/json-fields.js";
import { formatPath, parseFields } from "../../resources/parse.js";
import type { Call } from "./http/router.js";

/** A JSON object in the body, if there is a body. */
export async function bodyFields({ request, body }: Call): Promise<JsonFields | undefined> {
  const json = decodeText(await body(), mediaType(request.headers["content-type"]));
  if (json.length === 0) return undefined;
  if (jsonShape(json) !== "object") throw new Problem(400, "the body must be a JSON object, or empty");
  return new JsonFields(json, "");
}

export function parameterNames(schema: z.ZodType | undefined): string[] {
  return schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
}

/** From the query, and from `fields` if given. A misspelt one is refused: ignoring it would widen a replay. */
export function parameters<T>(schema: z.ZodType<T>, { query }: Pick<Call, "query">, fields?: JsonFields): T {
  const given = [...query, ...(fields?.names().map((name): [string, unknown] => [name, fields.value(name)]) ?? [])];
  const twice = given.find(([name], i) => given.findIndex(([other]) => other === name) < i);
  if (twice)
    throw badField(
      shorten(twice[0], 64),
      `is given twice${/^(type|endpoint)$/.test(twice[0]) ? "; put commas between several" : ""}`,
    );
  const { value, problems } = parseFields(schema, Object.fromEntries(given.filter(([, each]) => each !== "")), []);
  if (problems?.[0])
    throw badField(
      shorten(formatPath(problems[0].path), 64),
      problems[0].message.replace(
        "unknown field",
        () => `unknown parameter${didYouMean(formatPath(problems[0]?.path ?? []), parameterNames(schema))}`,
      ),
    );
  return value as T;
}

/** A few whole numbers as an opaque token. */
export function toToken(...numbers: number[]): string {
  return numbers.map((number) => number.toString(36)).join("-");
}

export function fromToken(token: string | undefined, length: number): number[] | undefined {
  if (token === undefined) return undefined;
  const parts = token.split("-");
  if (parts.length !== length || !parts.every((part) => /^[0-9a-z]{1,10}$/.test(part)))
    throw badField("continue", "is not a token that this route gave");
  return parts.map((part) => Number.parseInt(part, 36));
}

/** For a route that only reads, and has always gone on past a parameter that it does not know. */
export function knownParameters<T>(schema: z.ZodType<T>, { query }: Call): T {
  const known = parameterNames(schema);
  return parameters(schema, { query: new URLSearchParams([...query].filter(([name]) => known.includes(name))) });
}

/** A page of a list that is all in memory. Without a `limit` it is the whole list. */
export function pageOf<T>(
  all: readonly T[],
  { limit, continue: token }: { readonly limit?: number; readonly continue?: string },
): { readonly items: T[]; readonly total?: number; readonly continue?: string } {
  const [start = 0] = fromToken(token, 1) ?? [];
  if (limit === undefined) return { items: all.slice(start) };
  const end = start + limit;
  return { items: all.slice(start, end), total: all.length, continue: end < all.length ? toToken(end) : undefined };
}
