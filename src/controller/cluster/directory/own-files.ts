import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { stringify } from "yaml";
import { type ResourceType, SECRET } from "../../../resources/kinds.js";
import type { Resource, Secret } from "../../../resources/object.js";

function fileOf(folder: string, type: ResourceType, { metadata: { namespace = "", name } }: Resource): string {
  return join(folder, namespace, type === SECRET ? `${name}.yaml` : `${name}.${type.plural}.json`);
}

/** Writes a Secret or a resource of Hookferry's making as a manifest. It is on disk before anything depends on it. */
export function writeOwnFile(folder: string, type: ResourceType, resource: Secret): void {
  const { metadata, spec, data = {} } = resource;
  const { name, namespace, labels, annotations } = metadata;
  const file = fileOf(folder, type, resource);
  const draft = join(dirname(file), `.draft-${process.pid}`);
  const texts = Object.entries(data).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]);
  const manifest = {
    apiVersion: type.apiVersion,
    kind: type.kind,
    metadata: { name, namespace, labels, annotations },
    ...(type === SECRET ? { stringData: Object.fromEntries(texts) } : { spec }),
  };
  // The rest holds strangers' text, even in its keys, which YAML has too many ways to read as something else.
  const text =
    type === SECRET
      ? stringify(manifest, { version: "1.1", lineWidth: 0 })
      : `${JSON.stringify(manifest, null, 2).replace(/[\x7f-\x9f\u2028\u2029\ufeff]/g, escaped)}\n`;
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(draft, text, { mode: 0o600 });
  sync(draft);
  renameSync(draft, file);
  syncFolders(folder, file);
}

export function removeOwnFile(folder: string, type: ResourceType, resource: Resource): void {
  const file = fileOf(folder, type, resource);
  rmSync(file, { force: true });
  syncFolders(folder, file);
}

const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

function syncFolders(folder: string, file: string): void {
  if (process.platform !== "win32") for (const path of [dirname(file), folder]) sync(path);
}

function sync(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
