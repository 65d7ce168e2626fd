import { createRequire } from "node:module";
import { type Context, createContext, Script } from "node:vm";
import type { Ajv, ErrorObject, Options, ValidateFunction } from "ajv";
import { shorten } from "../../core/formats/text.js";
import { CpuShare } from "../../core/runtime/cpu-share.js";
import { codeOf, messageOf } from "../../core/runtime/errors.js";
import type { FieldPath, FieldProblem } from "../../resources/parse.js";

export class SchemaError extends Error {}

const COMPILE_MS = 2000;
const CHECK_MS = 250;
/** Checks this quick are part of ordinary traffic. A schema gets a tenth of the time for slower ones. */
const FREE_MS = 20;
const REST_FACTOR = 9;
const BURST_MS = 2000;

const DRAFTS = new Map([
  ["json-schema.org/draft-07/schema", "ajv"],
  ["json-schema.org/draft/2019-09/schema", "ajv/dist/2019.js"],
  ["json-schema.org/draft/2020-12/schema", "ajv/dist/2020.js"],
]);

/** Loaded on first use: most operators never see a schema. */
const load = createRequire(import.meta.url);

let sandbox: Context | undefined;
const runWork = new Script("work()");

/** A schema is a tenant's program: patterns backtrack, and nested `anyOf`s multiply. Only V8 can interrupt those. */
function within<T>(timeout: number, work: () => T): T {
  sandbox ??= createContext();
  sandbox.work = work;
  try {
    return runWork.runInContext(sandbox, { timeout }) as T;
  } finally {
    sandbox.work = undefined;
  }
}

/** A copy of a schema with each `$ref` passed through `change`. */
export function mapRefs(value: unknown, change: (ref: string) => string): unknown {
  if (Array.isArray(value)) return value.map((item) => mapRefs(item, change));
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [
      key,
      key === "$ref" && typeof member === "string" ? change(member) : mapRefs(member, change),
    ]),
  );
}

function localRef(ref: string): string {
  if (ref === "#" || ref.startsWith("#/")) return ref;
  throw new Error('each $ref must point into the schema itself, as "#/$defs/item" does');
}

function compile({
  $schema = "json-schema.org/draft-07/schema",
  ...schema
}: Readonly<Record<string, unknown>>): ValidateFunction {
  const module = DRAFTS.get(String($schema).replace(/^https?:\/\/|#$/g, ""));
  if (!module) throw new Error("$schema must be JSON Schema draft-07, 2019-09 or 2020-12");
  // Such a check would answer with a promise, which is always true.
  if (schema.$async) throw new Error("$async is not supported");
  const ajv = new (load(module) as new (options: Options) => Ajv)({
    strict: false,
    logger: false,
    ownProperties: true,
    inlineRefs: false,
  });
  (load("ajv-formats") as (to: Ajv) => void)(ajv);
  return within(COMPILE_MS, () => ajv.compile(mapRefs(schema, localRef) as object));
}

function explain({ instancePath, params, message = "is not valid" }: ErrorObject, data: unknown): FieldProblem {
  let value = data;
  const path: FieldPath = instancePath
    .split("/")
    .slice(1)
    .map((escaped) => {
      const step = escaped.replaceAll("~1", "/").replaceAll("~0", "~");
      const inList = Array.isArray(value);
      value = (value as Record<string, unknown>)[step];
      return inList ? Number(step) : shorten(step, 64);
    });
  const { missingProperty, additionalProperty, unevaluatedProperty, allowedValues } = params as Record<
    string,
    string | undefined
  >;
  const extra = additionalProperty ?? unevaluatedProperty;
  if (missingProperty !== undefined) return { path: [...path, missingProperty], message: "is required" };
  if (extra !== undefined) return { path: [...path, shorten(extra, 64)], message: "is not allowed" };
  return { path, message: shorten(allowedValues ? `must be one of ${JSON.stringify(allowedValues)}` : message, 256) };
}

/** A user's JSON Schema, compiled, and bounded in time. */
export class DataSchema {
  private readonly validate: ValidateFunction;
  private readonly cpuShare = new CpuShare(BURST_MS);

  constructor(schema: Readonly<Record<string, unknown>>) {
    try {
      this.validate = compile(schema);
    } catch (error) {
      throw new SchemaError(shorten(messageOf(error), 512));
    }
  }

  /** How long this schema should be left alone, having had more than its share of the process. */
  restMs(): number {
    return this.cpuShare.restMs();
  }

  /** The first thing wrong with `data`. */
  check(data: unknown): FieldProblem | undefined {
    const start = performance.now();
    try {
      // Under anyOf and its like, the last error is the one about the whole.
      const error = within(CHECK_MS, () => this.validate(data)) ? undefined : this.validate.errors?.at(-1);
      return error && explain(error, data);
    } catch (error) {
      const cause =
        codeOf(error) === "ERR_SCRIPT_EXECUTION_TIMEOUT"
          ? `within ${CHECK_MS} ms`
          : "because the schema refers to itself without end";
      return { path: [], message: `could not be checked ${cause}` };
    } finally {
      const spent = performance.now() - start;
      if (spent > FREE_MS) this.cpuShare.charge(spent * (1 + REST_FACTOR), start);
    }
  }
}
