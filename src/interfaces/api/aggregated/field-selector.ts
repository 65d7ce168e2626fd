import { didYouMean } from "../../../core/formats/nearest.js";
import { quote } from "../../../core/formats/text.js";
import { DELIVERY_STATES } from "../../../core/model/delivery.js";
import { covers } from "../../../core/model/event-types.js";
import { Problem } from "../../../core/runtime/problem.js";
import { type Item, idOf, type LogKind } from "./kinds.js";

export interface FieldSelection {
  /** For the kind's route. It may give more than is selected, and never less. */
  readonly query: Readonly<Record<string, string>>;
  readonly namespace: string | undefined;
  readonly id: string | undefined;
  readonly selects: (item: Item) => boolean;
}

const PERIOD = ["since", "until"];
const CHOICES: Readonly<Record<string, readonly string[]>> = { state: DELIVERY_STATES, unmatched: ["true", "false"] };

function has(item: Item, field: string, value: string): boolean {
  if (field === "metadata.name") return item.id === idOf(value);
  if (field === "metadata.namespace") return item.namespace === value;
  if (field === "unmatched") return String(item.deliveryCount === 0) === value;
  if (field === "type" || field === "eventType") return covers([value], String(item[field]));
  return (item[field] ?? "") === value;
}

/** Kubernetes' syntax: `field=value` or `field!=value`, with commas between them, and a backslash to escape. */
export function readFieldSelector({ selectable, plural }: LogKind, text: string): FieldSelection {
  const known = [...Object.keys(selectable), "metadata.namespace", ...PERIOD];
  const terms = (text.match(/(?:\\.|[^,\\])+/gs) ?? []).map((term) => {
    const [, field = term, operator, escaped = ""] = /^([^=!]*)(==|=|!=)(.*)$/s.exec(term) ?? [];
    const value = escaped.replace(/\\(.)/gs, "$1");
    if (!operator || !known.includes(field))
      throw new Problem(
        400,
        `${plural} cannot be selected by ${quote(term)}${didYouMean(field, known)} (fields: ${known.join(", ")})`,
      );
    if (CHOICES[field]?.includes(value) === false)
      throw new Problem(400, `${field} is one of ${CHOICES[field].join(", ")}, and not ${quote(value)}`);
    if (PERIOD.includes(field) && operator === "!=") throw new Problem(400, `${field} takes =, and not !=`);
    return { field, value, wanted: operator !== "!=" };
  });
  const equal = terms.filter(({ wanted, value }) => wanted && value !== "");
  const given = (name: string): string | undefined => equal.find(({ field }) => field === name)?.value;
  const tested = terms.filter(({ field }) => !PERIOD.includes(field));
  const name = given("metadata.name");
  return {
    query: Object.fromEntries(
      equal.flatMap(({ field, value }) => {
        const parameter = PERIOD.includes(field) ? field : selectable[field];
        return parameter ? [[parameter, value]] : [];
      }),
    ),
    namespace: given("metadata.namespace"),
    id: name && idOf(name),
    selects: (item) => tested.every(({ field, value, wanted }) => has(item, field, value) === wanted),
  };
}
