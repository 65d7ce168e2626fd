import { createHash } from "node:crypto";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { lazy } from "../../../core/expressions/scopes.js";
import { type JsonValue, parseJson } from "../../../core/formats/json-value.js";
import type { Labels } from "../../../core/model/selector.js";
import { GROUP, type ResourceType } from "../../../resources/kinds.js";
import { keyOf, type Resource } from "../../../resources/object.js";

/** One state of an object. It is kept compressed, since a feed holds every object of its kind. */
export interface Snapshot {
  readonly key: string;
  readonly uid: string;
  readonly createdAt: number;
  readonly labels: Labels;
  /** Of all but its `resourceVersion`. */
  readonly digest: string;
  readonly bytes: number;
  /** A byte for each character, which takes less memory than a Buffer of its own. */
  readonly packed: string;
}

export function unpack({ packed }: Snapshot): JsonValue {
  return parseJson(inflateRawSync(Buffer.from(packed, "latin1"), { chunkSize: 4096 }));
}

/** One change, as every watch of the kind gets it. They share the work of unpacking it. */
export interface Transition {
  readonly before?: Snapshot;
  readonly after: Snapshot;
  readonly isDeletion: boolean;
  readonly object: () => JsonValue;
  readonly oldObject: () => JsonValue;
}

/** Our own counts change with each event, so a watch on them would feed itself. */
function steadyStatus(status: unknown): unknown {
  const { observedGeneration, phase, conditions } = (status ?? {}) as Record<string, unknown>;
  return { observedGeneration, phase, conditions };
}

function snapshotOf(given: Resource, { apiVersion, kind }: ResourceType): Snapshot {
  const { resourceVersion, annotations = {}, ...metadata } = given.metadata;
  // A list leaves out the first two, and annotations are empty where only the last-applied one has been dropped.
  const object = {
    apiVersion,
    kind,
    ...given,
    metadata: { ...metadata, annotations: Object.keys(annotations).length > 0 ? annotations : undefined },
    ...(apiVersion.startsWith(`${GROUP}/`) && { status: steadyStatus(given.status) }),
  };
  const text = JSON.stringify({ ...object, metadata: { ...object.metadata, resourceVersion } });
  return {
    key: keyOf(given),
    uid: metadata.uid ?? "",
    createdAt: Date.parse(metadata.creationTimestamp ?? "") || 0,
    labels: metadata.labels ?? {},
    digest: createHash("sha256").update(JSON.stringify(object)).digest("base64").slice(0, 12),
    bytes: text.length,
    packed: deflateRawSync(text, { level: 3, windowBits: 13, memLevel: 5, chunkSize: 2048 }).toString("latin1"),
  };
}

/** The objects of one kind as one API watch gives them, for all WebhookWatches of that kind. */
export class Feed {
  synced = false;
  /** By namespace, and then by key. */
  private readonly objects = new Map<string, Map<string, Snapshot>>();
  /** By namespace, with "" for all. */
  private readonly listeners = new Map<string, Set<(transition: Transition) => void>>();

  constructor(readonly type: ResourceType) {}

  /** Gives the objects as they are now, and tells `listener` of every change from this moment on. */
  follow(namespace: string, listener: (transition: Transition) => void): Map<string, Snapshot> {
    this.listeners.set(namespace, (this.listeners.get(namespace) ?? new Set()).add(listener));
    return this.in(namespace);
  }

  in(namespace: string): Map<string, Snapshot> {
    const groups = namespace ? [this.objects.get(namespace) ?? []] : [...this.objects.values()];
    return new Map(groups.flatMap((group) => [...group]));
  }

  unfollow(namespace: string, listener: (transition: Transition) => void): void {
    this.listeners.get(namespace)?.delete(listener);
  }

  put(object: Resource): undefined {
    const after = snapshotOf(object, this.type);
    const { namespace = "" } = object.metadata;
    let before = this.objects.get(namespace)?.get(after.key);
    if (before?.digest === after.digest) return;
    // Made again under the same name, between two lists.
    if (before && before.uid !== after.uid) before = void this.delete(after.key);
    this.objects.set(namespace, (this.objects.get(namespace) ?? new Map()).set(after.key, after));
    this.tell(namespace, before, after, false);
  }

  delete(key: string, last?: Resource): void {
    const namespace = key.slice(0, key.indexOf("/"));
    const group = this.objects.get(namespace);
    const before = group?.get(key);
    if (!group || !before) return;
    group.delete(key);
    if (group.size === 0) this.objects.delete(namespace);
    this.tell(namespace, before, last ? snapshotOf(last, this.type) : before, true);
  }

  retain(present: ReadonlySet<string>, namespace: string): void {
    for (const [own, group] of this.objects)
      if (namespace === "" || namespace === own)
        for (const key of group.keys()) if (!present.has(key)) this.delete(key);
  }

  private tell(namespace: string, before: Snapshot | undefined, after: Snapshot, isDeletion: boolean): void {
    const [object, oldObject] = [lazy(() => unpack(after)), lazy(() => (before ? unpack(before) : null))];
    const transition = { before, after, isDeletion, object, oldObject };
    for (const each of new Set([namespace, ""]))
      for (const listener of this.listeners.get(each) ?? []) listener(transition);
  }
}
