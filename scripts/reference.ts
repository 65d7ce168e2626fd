import { type Flag, flagName, RUN_FLAGS, variableName } from "../src/interfaces/cli/flags.js";
import { type JsonSchema, structuralSchema } from "../src/resources/crd.js";
import { KINDS } from "../src/resources/kinds.js";

function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`;
  return [head, head.map(() => "---"), ...rows].map(line).join("");
}

function typeOf(schema: JsonSchema): string {
  if (schema.enum) return schema.enum.map((value) => `\`${value}\``).join(", ");
  if (schema.type === "array") return `list of ${typeOf(schema.items as JsonSchema)}`;
  const rules = (schema["x-kubernetes-validations"] ?? []) as { message: string }[];
  if (rules.some(({ message }) => message.includes("a duration")))
    return `duration${rules[1]?.message.replace("must be between", ",").replace(" and ", " to ") ?? ""}`;
  const range =
    schema.minimum !== undefined && schema.maximum !== undefined ? `, ${schema.minimum} to ${schema.maximum}` : "";
  return `${schema.type ?? "any"}${range}`;
}

function fieldRows(schema: JsonSchema, prefix: string): string[][] {
  const isList = schema.type === "array";
  const { properties = {}, required = [] } = isList ? (schema.items as JsonSchema) : schema;
  return Object.entries(properties as Record<string, JsonSchema>).flatMap(([name, field]) => {
    const path = `${prefix}${isList ? "[]" : ""}.${name}`;
    const scalarDefault = field.default === undefined || field.type === "object" ? "" : `\`${field.default}\``;
    const fallback = required.includes(name) && path.startsWith("spec") ? "required" : scalarDefault;
    return [[`\`${path}\``, typeOf(field), fallback, field.description ?? ""], ...fieldRows(field, path)];
  });
}

export function fieldReference(): string {
  const described = new Map<string, string>();
  const sections = KINDS.map(({ kind, shortName, description, spec, status }) => {
    const all = [...fieldRows(structuralSchema(spec), "spec"), ...fieldRows(structuralSchema(status), "status")];
    // A kind that only adds to another is shown as what it adds.
    const [base] =
      [...described].find(([, text]) => text.split("\n").every((row) => all.some((own) => own.join() === row))) ?? [];
    const rows = base ? all.filter((row) => !described.get(base)?.split("\n").includes(row.join())) : all;
    described.set(kind, all.map((row) => row.join()).join("\n"));
    const intro = `${description} Short name: \`${shortName}\`.${base ? ` It has every field of ${base}, and these.` : ""}`;
    return `\n## ${kind}\n\n${intro}\n\n${table(
      ["Field", "Type", "Default", "Meaning"],
      rows.filter((row) => row[3] !== ""),
    )}`;
  });
  return `# Field reference\n\nAll kinds are in \`hookferry.dev/v1\`. Durations look like \`150ms\`, \`30s\`, \`1h30m\` or \`7d\`.\n${sections.join("")}`;
}

export function flagReference(): string {
  const rows = Object.entries<Flag>(RUN_FLAGS).map(([setting, flag]) => [
    `\`${flagName(setting)}${flag.argument ? ` <${flag.argument}>` : ""}\``,
    `\`${variableName(setting)}\``,
    flag.default ? `\`${flag.default}\`` : "",
    `${flag.description}${flag.repeatable ? " Repeatable." : ""}`,
  ]);
  const intro =
    "A flag wins over its variable. A repeatable flag's variable takes a comma-separated list, and a switch's takes `true` or `false`.";
  return `# Flags of \`hookferry run\`\n\n${intro}\n\n${table(["Flag", "Variable", "Default", "Meaning"], rows)}`;
}
