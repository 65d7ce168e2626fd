import { readFileSync, statSync } from "node:fs";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, type Tags, visit } from "yaml";
import { z } from "zod";
import { formatSize, MiB } from "../../../core/formats/size.js";
import { quote, toUtf8 } from "../../../core/formats/text.js";
import { messageOf } from "../../../core/runtime/errors.js";
import { IS_OBJECT_NAME, NAMESPACE_NAME, text, withRules } from "../../../resources/fields.js";
import { API_VERSION, GROUP, KINDS, NAMESPACE, type ResourceType, SECRET } from "../../../resources/kinds.js";
import type { Resource } from "../../../resources/object.js";
import { type FieldPath, type FieldProblem, formatProblem, parseFields } from "../../../resources/parse.js";

export const MAX_MANIFEST_BYTES = 16 * MiB;

export interface ManifestObject {
  readonly type: ResourceType;
  readonly resource: Resource;
  /** The line of a field, or of the nearest thing above it that is there. */
  readonly lineOf: (path: FieldPath) => number;
}

export interface LineProblem {
  readonly line: number;
  readonly message: string;
}

/** The objects of a file that concern Hookferry, with their specs still unchecked. */
export interface Manifest {
  readonly objects: readonly ManifestObject[];
  readonly problems: readonly LineProblem[];
  /** It has no document at all, or only comments. */
  readonly isEmpty?: boolean;
}

const strings = z.record(z.string(), z.string());
const metadata = z.object({
  name: withRules(text(253), IS_OBJECT_NAME),
  namespace: z.string().regex(NAMESPACE_NAME, "must be a namespace name: lower-case letters, digits and -").optional(),
  labels: strings.optional(),
  annotations: strings.optional(),
});
const ownObject = z.strictObject({
  apiVersion: z.string(),
  kind: z.string(),
  metadata,
  spec: z.looseObject({}),
  status: z.unknown().optional(),
});
const builtInObject = z
  .object({
    apiVersion: z.string(),
    kind: z.string(),
    metadata,
    data: strings.optional(),
    stringData: strings.optional(),
  })
  .transform(({ stringData = {}, data, ...rest }) => {
    const encoded = Object.entries(stringData).map(([key, value]) => [key, Buffer.from(value).toString("base64")]);
    return { ...rest, data: { ...data, ...Object.fromEntries(encoded) } };
  });

/** kubectl reads YAML 1.1 (`yes` is true), but leaves dates and `12:30` as text. */
function kubectlTags(tags: Tags): Tags {
  return tags.filter((tag) => typeof tag === "string" || !(tag.tag.endsWith(":timestamp") || tag.format === "TIME"));
}

export function readManifest(file: string): Manifest {
  try {
    if (statSync(file).size > MAX_MANIFEST_BYTES)
      throw new Error(`the file is larger than the limit of ${formatSize(MAX_MANIFEST_BYTES)}`);
    return parseManifest(toUtf8(readFileSync(file)).toString());
  } catch (error) {
    const message = messageOf(error);
    return { objects: [], problems: [{ line: Number(/^line (\d+) /.exec(message)?.[1] ?? 1), message }] };
  }
}

export function parseManifest(source: string): Manifest {
  const lineCounter = new LineCounter();
  const objects: ManifestObject[] = [];
  const problems: LineProblem[] = [];
  let documents = 0;
  // Pretty errors quote the file, which may hold a Secret.
  const options = {
    version: "1.1",
    customTags: kubectlTags,
    prettyErrors: false,
    logLevel: "silent",
    lineCounter,
  } as const;
  // Files joined with cat keep their byte-order marks, and old Macs end lines with a lone CR.
  for (const document of parseAllDocuments(source.replace(/^\ufeff/gm, "").replace(/\r\n?/g, "\n"), options)) {
    const [error] = document.errors;
    if (error) {
      problems.push({
        line: lineCounter.linePos(error.pos[0]).line,
        message: `not valid YAML: ${error.message.replace(/: .*/s, "")}`,
      });
      continue;
    }
    let value: unknown;
    try {
      value = document.toJS();
    } catch {
      const message = "not valid YAML: an alias (*name) has no anchor, or expands too far; put quotes around a plain *";
      problems.push({ line: lineCounter.linePos(aliasOffset(document)).line, message });
      continue;
    }
    if (value !== null && value !== undefined) documents++;
    const { kind, items } = (value ?? {}) as { kind?: unknown; items?: unknown };
    const listed = typeof kind === "string" && kind.endsWith("List") && Array.isArray(items);
    const entries: [FieldPath, unknown][] = listed ? items.map((item, i) => [["items", i], item]) : [[[], value]];
    for (const [root, entry] of entries) {
      const lineOf = (path: FieldPath): number => lineCounter.linePos(offsetOf(document, [...root, ...path])).line;
      const found = recognise(entry);
      if (Array.isArray(found))
        problems.push(...found.map((problem) => ({ line: lineOf(problem.path), message: formatProblem(problem) })));
      else objects.push({ ...found, lineOf });
    }
  }
  return { objects, problems, isEmpty: documents + problems.length === 0 };
}

/** An object of ours, or what is wrong with it. Other tools' objects are neither. */
function recognise(value: unknown): Omit<ManifestObject, "lineOf"> | FieldProblem[] {
  if (typeof value !== "object") return [{ path: [], message: "this document is plain text, not a Kubernetes object" }];
  const { apiVersion, kind } = (value ?? {}) as { apiVersion?: unknown; kind?: unknown };
  const builtIn = [SECRET, NAMESPACE].find((type) => type.apiVersion === apiVersion && type.kind === kind);
  const own = KINDS.find((type) => type.kind === kind);
  const inGroup = typeof apiVersion === "string" && apiVersion.startsWith("hookferry");
  if (inGroup && !own) {
    return [
      {
        path: ["kind"],
        message: `${quote(String(kind))} is not one of ${GROUP}'s kinds: ${KINDS.map((type) => type.kind).join(", ")}`,
      },
    ];
  }
  const foreign = !inGroup && typeof apiVersion === "string" && apiVersion.includes("/");
  const type = builtIn ?? own;
  if (!type || foreign) return [];
  if (own && apiVersion !== API_VERSION) return [{ path: ["apiVersion"], message: `must be ${API_VERSION}` }];
  const { value: resource, problems } = parseFields<Resource>(own ? ownObject : builtInObject, value, []);
  return resource ? { type, resource: { ...resource, status: undefined } } : [...problems];
}

function aliasOffset(document: Document.Parsed): number {
  let offset = document.range[0];
  visit(document, {
    Alias: (_key, alias) => {
      offset = alias.range?.[0] ?? offset;
      return alias.resolve(document) ? undefined : visit.BREAK;
    },
  });
  return offset;
}

function offsetOf(document: Document.Parsed, path: FieldPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range[0] ?? 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const marker = pair?.key ?? node;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
  }
  return offset;
}
