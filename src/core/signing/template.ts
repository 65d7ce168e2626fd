/** Placeholders that every template may use. */
export const PLACEHOLDERS = ["id", "type", "namespace", "deliveryId", "attemptId", "attempt", "timestamp"] as const;

export type Placeholders = Readonly<Record<(typeof PLACEHOLDERS)[number], string>>;

/** Fixed text at even places, placeholder names at odd ones. */
export type Template = readonly string[];

export class TemplateError extends Error {}

export function parseTemplate(text: string, extra: readonly string[] = []): Template {
  const parts = text.split(/\{([A-Za-z_][\w.-]*)\}/);
  const known: readonly string[] = [...PLACEHOLDERS, ...extra];
  const unknown = parts.find((part, i) => i % 2 === 1 && !known.includes(part));
  if (unknown !== undefined) {
    throw new TemplateError(`unknown placeholder {${unknown}}; use ${known.map((name) => `{${name}}`).join(", ")}`);
  }
  return parts;
}

export function fillTemplate(template: Template, values: Readonly<Record<string, string>>): string {
  return template.map((part, i) => (i % 2 === 0 ? part : values[part])).join("");
}

/** The values that `text` was filled in from, if it fits. Each ends where the next fixed text first turns up. */
export function readTemplate(template: Template, text: string): Record<string, string> | undefined {
  const [opening = "", ...rest] = template;
  if (!text.startsWith(opening)) return undefined;
  const values: Record<string, string> = {};
  let at = opening.length;
  for (let i = 0; i < rest.length; i += 2) {
    const [name = "", fixed = ""] = rest.slice(i);
    const end = i + 2 < rest.length ? text.indexOf(fixed, at) : text.length - fixed.length;
    if (end < at || !text.startsWith(fixed, end)) return undefined;
    values[name] = text.slice(at, end);
    at = end + fixed.length;
  }
  return values;
}
