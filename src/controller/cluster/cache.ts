import { keyOf, type Resource } from "../../resources/object.js";

export type CacheListener<T> = (key: string, current: T | undefined, previous: T | undefined) => void;

/** What a watch keeps current. */
export interface Mirror<T extends Resource = Resource> {
  /** Set by the watch once every object that existed when it began has been put. */
  synced: boolean;
  /** The watch waits for a promise before it reads on. */
  put(object: T): Promise<void> | undefined;
  /** `last` is its final state, if that is known. */
  delete(key: string, last?: T): void;
  /** Removes what a fresh listing of `namespace` ("" for all) no longer has. */
  retain(present: ReadonlySet<string>, namespace: string): void;
}

/** The objects of one kind as last seen, by `namespace/name`. */
export class ResourceCache<T extends Resource = Resource> implements Mirror<T> {
  private readonly objects = new Map<string, T>();
  private readonly listeners: CacheListener<T>[] = [];
  synced = false;

  get(key: string): T | undefined {
    return this.objects.get(key);
  }

  keys(): string[] {
    return [...this.objects.keys()];
  }

  onChange(listener: CacheListener<T>): void {
    this.listeners.push(listener);
  }

  put(object: T): undefined {
    const key = keyOf(object);
    const previous = this.objects.get(key);
    const { uid, resourceVersion } = object.metadata;
    if (previous && previous.metadata.uid === uid && previous.metadata.resourceVersion === resourceVersion) return;
    this.objects.set(key, object);
    for (const listener of this.listeners) listener(key, object, previous);
  }

  delete(key: string): void {
    const previous = this.objects.get(key);
    if (!this.objects.delete(key)) return;
    for (const listener of this.listeners) listener(key, undefined, previous);
  }

  retain(present: ReadonlySet<string>, namespace: string): void {
    for (const key of this.keys()) {
      if (!present.has(key) && (namespace === "" || key.startsWith(`${namespace}/`))) this.delete(key);
    }
  }
}
