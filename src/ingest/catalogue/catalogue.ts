import { JsonError } from "../../core/formats/json-scan.js";
import { type JsonValue, parseJson } from "../../core/formats/json-value.js";
import { splitKey } from "../../core/model/delivery.js";
import type { WebhookEvent } from "../../core/model/event.js";
import { Problem, tryLater } from "../../core/runtime/problem.js";
import { type ConfigError, firstProblem, specError } from "../../endpoints/config-error.js";
import { type EventTypeSpec, eventTypeSpec } from "../../resources/event-type.js";
import type { Resource } from "../../resources/object.js";
import { type FieldProblem, formatPath, parseFields } from "../../resources/parse.js";
import { DataSchema, SchemaError } from "./schema.js";

export interface EventType {
  readonly name: string;
  readonly spec: EventTypeSpec;
  readonly schema: DataSchema | undefined;
}

/** A wrong example does not switch enforcement off. */
export function resolveEventType(resource: Resource): { readonly entry?: EventType; readonly problem?: ConfigError } {
  const { value: spec, problems } = parseFields(eventTypeSpec, resource.spec, ["spec"]);
  if (!spec) return { problem: firstProblem(problems) };
  if (spec.enforce && !spec.schema) return { problem: specError(["enforce"], "needs spec.schema") };
  const { name } = resource.metadata;
  try {
    const schema = spec.schema && new DataSchema(spec.schema);
    const misfit = spec.example === undefined ? undefined : schema?.check(spec.example);
    return misfit
      ? {
          entry: { name, spec: { ...spec, example: undefined }, schema },
          problem: specError(["example", ...misfit.path], misfit.message),
        }
      : { entry: { name, spec, schema } };
  } catch (error) {
    if (error instanceof SchemaError) return { problem: specError(["schema"], error.message) };
    throw error;
  }
}

function plain(value: JsonValue): unknown {
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, member]) => [key, plain(member)]));
  return Array.isArray(value) ? value.map(plain) : typeof value === "bigint" ? Number(value) : value;
}

function misfitOf({ data, isJson }: WebhookEvent, schema: DataSchema): FieldProblem | undefined {
  try {
    return isJson ? schema.check(plain(parseJson(data))) : { path: [], message: "must be JSON" };
  } catch (error) {
    if (error instanceof JsonError) return { path: [], message: `could not be checked: ${error.message}` };
    throw error;
  }
}

/** The declared event types of every namespace. */
export class Catalogue {
  /** By namespace, then by the resource's name. */
  private readonly entries = new Map<string, Map<string, EventType>>();
  /** By `namespace type`. */
  private readonly byType = new Map<string, readonly EventType[]>();
  private readonly provided = new Map<string, readonly EventType[]>();

  set(key: string, entry: EventType | undefined): void {
    const { namespace, name } = splitKey(key);
    const entries = this.entries.get(namespace) ?? new Map<string, EventType>();
    const old = entries.get(name);
    if (entry) this.entries.set(namespace, entries.set(name, entry));
    else if (entries.delete(name) && entries.size === 0) this.entries.delete(namespace);
    for (const type of [old?.spec.type, entry?.spec.type]) {
      const same = [...entries.values()].filter(({ spec }) => spec.type === type);
      if (same.length > 0) this.byType.set(`${namespace} ${type}`, same);
      else this.byType.delete(`${namespace} ${type}`);
    }
  }

  /** Says which types the watch `key` publishes. A WebhookEventType for the same type comes first. */
  provide(key: string, types: readonly Pick<EventTypeSpec, "type" | "description" | "example">[]): void {
    const entries = types.map(({ type, description, example }): EventType => {
      // No resource's name has an underscore.
      const name = `watch_${type.replace(/[/:]/g, "_")}`;
      return { name, spec: { type, description, example, enforce: false }, schema: undefined };
    });
    if (entries.length > 0) this.provided.set(key, entries);
    else this.provided.delete(key);
  }

  in(namespace: string): EventType[] {
    const provided = [...this.provided].flatMap(([key, types]) => (splitKey(key).namespace === namespace ? types : []));
    const undeclared = provided.filter(({ spec }) => !this.byType.has(`${namespace} ${spec.type}`));
    const once = new Map(undeclared.map((type) => [type.name, type]));
    return [...(this.entries.get(namespace)?.values() ?? []), ...once.values()].sort((a, b) =>
      a.name < b.name ? -1 : 1,
    );
  }

  example(namespace: string, type: string): unknown {
    return this.in(namespace).find(({ spec }) => spec.type === type && spec.example !== undefined)?.spec.example;
  }

  /** Throws a 422 unless the event conforms to what is enforced. `prefix` places it in its request, such as `[2].`. */
  enforce(event: WebhookEvent, prefix = ""): void {
    for (const { name, spec, schema } of this.byType.get(`${event.namespace} ${event.type}`) ?? []) {
      if (!spec.enforce || !schema) continue;
      if (schema.restMs() > 0)
        throw tryLater(503, `the schema of WebhookEventType "${name}" takes too long to check`, schema.restMs());
      const misfit = misfitOf(event, schema);
      if (!misfit) continue;
      throw new Problem(422, `${misfit.message} (WebhookEventType "${name}")`, {
        field: prefix + formatPath(["data", ...misfit.path]),
        discreetly: `the data does not conform to WebhookEventType "${name}"`,
      });
    }
  }
}
