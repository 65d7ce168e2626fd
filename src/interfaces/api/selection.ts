import { didYouMean } from "../../core/formats/nearest.js";
import { quote } from "../../core/formats/text.js";
import { isoTime } from "../../core/formats/time.js";
import { type Period, readPeriod } from "../../core/formats/time-argument.js";
import { EVENT_TYPE_PATTERN, MAX_EVENT_TYPE_LENGTH } from "../../core/model/event-types.js";
import { badField } from "../../core/runtime/problem.js";
import type { Store } from "../../store/store.js";

const MAX_PATTERNS = 16;

export interface Selection extends Period {
  readonly types?: readonly string[];
  readonly customer?: string;
}

/** A parameter that takes several values, as a list or with commas between them. */
export function listOf(given: string | readonly string[] | undefined, field: string): string[] | undefined {
  const values = given && [given].flat().flatMap((text) => text.split(",").map((value) => value.trim()));
  if (values?.length === 0 || values?.includes("")) throw badField(field, "has an empty entry");
  return values ? [...new Set(values)] : undefined;
}

/** The parameters by which every route chooses events or deliveries. */
export function readSelection(
  given: {
    readonly type?: string | readonly string[];
    readonly customer?: string;
    readonly since?: string;
    readonly until?: string;
  },
  now: number,
): Selection {
  const types = listOf(given.type, "type");
  const wrong = types?.find((type) => !EVENT_TYPE_PATTERN.test(type) || type.length > MAX_EVENT_TYPE_LENGTH);
  if (wrong !== undefined)
    throw badField("type", `${quote(wrong)} is not a type (order.created), a family (order.*) or *`);
  if (types && types.length > MAX_PATTERNS)
    throw badField("type", `has more than the limit of ${MAX_PATTERNS} patterns`);
  return { types, customer: given.customer, ...readPeriod(given, now) };
}

/** Why a selection can find nothing, where that looks like a slip. */
export async function selectionWarnings(
  store: Store,
  namespace: string,
  { types, customer, since }: Selection,
): Promise<string[]> {
  const warnings = since !== undefined && since > Date.now() ? [`since is in the future: ${isoTime(since)}`] : [];
  if (namespace && customer !== undefined && (await store.events({ namespace, customer, limit: 1 })).items.length === 0)
    warnings.push(`no kept event is for the customer ${quote(customer)}`);
  for (const pattern of (namespace && types) || []) {
    if (pattern === "*") continue;
    const { items, next } = await store.events({ namespace, types: [pattern], limit: 1 });
    if (items.length > 0 || next) continue;
    const known = await store.eventTypes(namespace);
    const families = known.flatMap((type) => [...type.matchAll(/\./g)].map(({ index }) => `${type.slice(0, index)}.*`));
    warnings.push(`no kept event has the type ${quote(pattern)}${didYouMean(pattern, [...known, ...families])}`);
  }
  return warnings;
}

/** The member of an answer, which is left out if there is nothing to say. */
export function warningsOf(warnings: readonly string[]): { warnings?: string[] } {
  return warnings.length > 0 ? { warnings: [...warnings] } : {};
}
