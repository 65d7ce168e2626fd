import type { ResourceType } from "../../../resources/kinds.js";
import type { Resource } from "../../../resources/object.js";

/** How far each kind's watch has come, so that a writer can wait until its own write has come back. */
export class WatchProgress {
  /** By the namespace of the watch, which is "" for all. */
  private readonly versions = new WeakMap<ResourceType, Map<string, number>>();
  private readonly awaited = new Map<string | undefined, (version: number) => void>();

  note(type: ResourceType, namespace: string, version: string, deleted?: Resource): void {
    this.versions.set(type, (this.versions.get(type) ?? new Map<string, number>()).set(namespace, Number(version)));
    if (deleted) this.awaited.get(deleted.metadata.uid)?.(Number(version));
  }

  hasSeen(type: ResourceType, namespace: string, version: number): boolean {
    const own = this.versions.get(type);
    return (own?.get(namespace) ?? own?.get("") ?? 0) >= version;
  }

  /** The answer to a deletion has no version, so that is taken from the watch. It is 0 if the watch has not told in time. */
  async ofDeletion({ metadata: { uid } }: Resource, remove: () => Promise<boolean>, mostMs: number): Promise<number> {
    let timer: NodeJS.Timeout | undefined;
    const seen = new Promise<number>((resolve) => {
      this.awaited.set(uid, resolve);
      timer = setTimeout(resolve, mostMs, 0);
    });
    try {
      return (await remove()) ? await seen : 0;
    } finally {
      clearTimeout(timer);
      this.awaited.delete(uid);
    }
  }
}
