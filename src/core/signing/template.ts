/** Placeholders that every template may use. */
export const PLACEHOLDERS = ["id", "type", "namespace", "deliveryId", "attemptId", "attempt", "timestamp"] as const;

export type Placeholders = Readonly<Record<(typeof PLACEHOLDERS)[number], string>>;

/** Fixed text at even places, placeholder names at odd ones. */
export type Template = readonly string[];

export class TemplateError extends Error {}

/** Among `extra`, it allows `{header:Name}` for every name. */
export const ANY_HEADER = "header:Name";

export function parseTemplate(text: string, extra: readonly string[] = []): Template {
  const parts = text.split(
    extra.includes(ANY_HEADER) ? /\{((?:header:)?[A-Za-z_][\w.-]*)\}/ : /\{([A-Za-z_][\w.-]*)\}/,
  );
  const known: readonly string[] = [...PLACEHOLDERS, ...extra];
  const unknown = placeholdersOf(parts).find((name) => !known.includes(name) && !name.startsWith("header:"));
  if (unknown !== undefined) {
    throw new TemplateError(`unknown placeholder {${unknown}}; use ${known.map((name) => `{${name}}`).join(", ")}`);
  }
  return parts;
}

export function placeholdersOf(template: Template): string[] {
  return template.filter((_, i) => i % 2 === 1);
}

/** The templates between the separators in its fixed text, without the spaces around them. */
export function splitTemplate(template: Template, separator: string): Template[] {
  const pieces: string[][] = [[]];
  for (const [i, part] of template.entries()) {
    const [first = "", ...rest] = i % 2 === 0 ? part.split(separator) : [part];
    pieces.at(-1)?.push(first);
    pieces.push(...rest.map((text) => [text]));
  }
  return pieces.map((piece) =>
    piece
      .map((part, i) => (i === 0 ? part.trimStart() : part))
      .map((part, i) => (i === piece.length - 1 ? part.trimEnd() : part)),
  );
}

export function fillTemplate(template: Template, values: Readonly<Record<string, string>>): string {
  return template.map((part, i) => (i % 2 === 0 ? part : values[part])).join("");
}

/** The values that `text` was filled in from, if it fits. Each ends where the next fixed text first turns up. */
export function readTemplate(template: Template, text: string): Record<string, string> | undefined {
  const [opening = "", ...rest] = template;
  if (rest.length === 0 ? text !== opening : !text.startsWith(opening)) return undefined;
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
