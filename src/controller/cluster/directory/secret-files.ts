import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { stringify } from "yaml";
import type { Secret } from "../../../resources/object.js";

/** Writes a generated Secret as a manifest. It is on disk before anything is signed with it. */
export function writeSecretFile(folder: string, { metadata, data = {} }: Secret): void {
  const { name, namespace = "", labels, annotations } = metadata;
  const file = join(folder, namespace, `${name}.yaml`);
  const draft = join(dirname(file), ".draft");
  const stringData = Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]),
  );
  const manifest = { apiVersion: "v1", kind: "Secret", metadata: { name, namespace, labels, annotations }, stringData };
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(draft, stringify(manifest, { version: "1.1", lineWidth: 0 }), { mode: 0o600 });
  sync(draft);
  renameSync(draft, file);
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
