import { statSync } from "node:fs";
import type { Logger } from "pino";
import { type ManifestObject, readManifest } from "./manifest.js";
import { manifestFiles } from "./manifest-files.js";

interface FileState {
  readonly stamp: string;
  /** From the last time that the file could be read. */
  readonly objects: readonly ManifestObject[];
  readonly broken: boolean;
}

/** The manifests under a folder. A file that stops parsing keeps what it last said: a typo is not a deletion. */
export class ManifestFolder {
  private files = new Map<string, FileState>();

  constructor(
    private readonly path: string,
    private readonly log: Logger,
  ) {}

  get broken(): boolean {
    return [...this.files.values()].some((file) => file.broken);
  }

  objects(): (ManifestObject & { readonly file: string })[] {
    return [...this.files].flatMap(([file, { objects }]) => objects.map((object) => ({ ...object, file })));
  }

  /** Reads the files that have changed, and says whether any had. Polling works on mounts that send no events. */
  refresh(): boolean {
    const before = this.files;
    this.files = new Map(manifestFiles(this.path).map((file) => [file, this.read(file, before.get(file))]));
    return before.size !== this.files.size || [...this.files].some(([file, state]) => state !== before.get(file));
  }

  private read(file: string, known: FileState | undefined): FileState {
    const stats = statSync(file, { throwIfNoEntry: false });
    const stamp = `${stats?.ino} ${stats?.size} ${stats?.mtimeMs} ${stats?.ctimeMs}`;
    if (known?.stamp === stamp) return known;
    const { objects, problems } = readManifest(file);
    for (const { line, message } of problems) {
      this.log.error({ file, line, error: message }, "cannot read a manifest file; what it last held stays in force");
    }
    return problems.length > 0
      ? { stamp, objects: known?.objects ?? objects, broken: true }
      : { stamp, objects, broken: false };
  }
}
