import type { JsonValue } from "../../core/formats/json-value.js";
import { Problem } from "../../core/runtime/problem.js";

export const MAX_FORM_FIELDS = 1000;
const PART_HEADER_BYTES = 8192;

export type Fields = Map<string, JsonValue>;

export interface Form {
  readonly fields: Fields;
  /** What is known of each file, under its field's name. */
  readonly files: Fields;
}

const tooMany = (): Problem => new Problem(413, `the form has more than the limit of ${MAX_FORM_FIELDS} fields`);

/** A name that comes more than once has a list of its values. */
export function fieldsOf(pairs: Iterable<readonly [string, JsonValue]>): Fields {
  const fields: Fields = new Map();
  for (const [name, value] of pairs) {
    const earlier = fields.get(name);
    if (Array.isArray(earlier)) earlier.push(value);
    else fields.set(name, earlier === undefined ? value : [earlier, value]);
  }
  return fields;
}

export function hasTooManyFields(body: Buffer): boolean {
  let at = -1;
  for (let fields = 0; fields < MAX_FORM_FIELDS; fields++) {
    at = body.indexOf("&", at + 1);
    if (at < 0) return false;
  }
  return true;
}

export function readUrlEncoded(body: Buffer): Form {
  if (hasTooManyFields(body)) throw tooMany();
  return { fields: fieldsOf(new URLSearchParams(body.toString())), files: new Map() };
}

interface Part {
  readonly name: string;
  readonly text?: string;
  readonly file?: { readonly filename: string; readonly contentType: string; readonly chunks: Buffer[] };
}

function toForm(parts: readonly Part[]): Form {
  const files = parts.flatMap(({ name, file }) => {
    if (!file) return [];
    const { chunks, ...facts } = file;
    const size = chunks.reduce((sum, { length }) => sum + length, 0);
    return [[name, new Map<string, JsonValue>(Object.entries({ ...facts, size }))] as const];
  });
  const contentOf = ({ text, file }: Part): string => text ?? Buffer.concat(file?.chunks ?? []).toString("base64");
  return { fields: fieldsOf(parts.map((part) => [part.name, contentOf(part)])), files: fieldsOf(files) };
}

/** A file's field holds its bytes as base64. */
export async function readMultipart(body: Buffer, contentType: string): Promise<Form> {
  const { Busboy } = await import("@fastify/busboy");
  const parts: Part[] = [];
  await new Promise<void>((resolve, reject) => {
    const malformed = (): void => reject(new Problem(400, "the body is not a whole multipart form with that boundary"));
    const boundary = /;\s*boundary="?([^";]+)/i.exec(contentType)?.[1]?.trim();
    if (!boundary) return reject(new Problem(400, "names no boundary", { field: "Content-Type" }));
    // Counted ahead of the parser, which would go on through every part past its own limit.
    for (let [at, count] = [-1, 0]; count === 0 || at >= 0; count++) {
      if (count > MAX_FORM_FIELDS + 1) return reject(tooMany());
      at = body.indexOf(`--${boundary}`, at + 1);
    }
    if (!body.includes(`--${boundary}--`)) return malformed();
    const limits = { fieldSize: body.length + 1, fieldNameSize: PART_HEADER_BYTES, headerSize: PART_HEADER_BYTES };
    try {
      new Busboy({
        headers: { "content-type": contentType },
        limits,
        isPartAFile: (_name, _type, file) => file !== undefined,
      })
        .on("field", (name = "", text) => parts.push({ name, text }))
        .on("file", (name = "", stream, filename, _encoding, type) => {
          const chunks: Buffer[] = [];
          parts.push({ name, file: { filename, contentType: type, chunks } });
          stream.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", malformed);
        })
        .on("error", malformed)
        .on("finish", resolve)
        .end(body);
    } catch {
      malformed();
    }
  });
  return toForm(parts);
}
