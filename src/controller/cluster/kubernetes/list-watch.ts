import type { Logger } from "pino";
import { messageOf } from "../../../core/runtime/errors.js";
import { backoff, pause } from "../../../core/runtime/loop.js";
import type { ResourceType } from "../../../resources/kinds.js";
import { keyOf, type Metadata, type Resource } from "../../../resources/object.js";
import type { Mirror } from "../cache.js";
import { type Api, ApiError, resourcePath } from "./api.js";

export interface ListWatchOptions<T extends Resource> {
  readonly api: Api;
  readonly type: ResourceType;
  /** "" for all. */
  readonly namespace: string;
  readonly label: string | undefined;
  readonly cache: Mirror<T>;
  /** The server is asked to end each watch after this long. One that is silent for much longer is dead. */
  readonly watchSeconds: number;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly onListed: () => void;
  /** Told of the version that the cache has come to. */
  readonly onReached?: (version: string, deleted?: T) => void;
  readonly onRefused?: (status: 403 | 404) => void;
}

interface List<T> {
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
  readonly items: readonly T[];
}

type WatchEvent<T> =
  | { readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK"; readonly object: T }
  | { readonly type: "ERROR"; readonly object: { readonly code: number; readonly message: string } };

const PAGE_SIZE = 500;

/**
 * Lists, then watches, until `signal` aborts. The client library's informer cannot serve: it stops for good after a
 * network error, and never notices a watch that has gone silent.
 */
export async function listWatch<T extends Resource>(options: ListWatchOptions<T>): Promise<void> {
  const { type, namespace, log, signal } = options;
  for (let failures = 0; !signal.aborted; ) {
    try {
      // Listing after every error also covers a restored etcd, where our version would lie in the future.
      let version = await list(options);
      options.onReached?.(version);
      options.onListed();
      for (;;) {
        const rest = pause(1000, signal);
        version = await watch(options, version);
        failures = 0;
        await rest;
      }
    } catch (error) {
      if (signal.aborted) return;
      const status = error instanceof ApiError ? error.status : 0;
      const cause = status === 404 ? "its CRD is not installed: kubectl apply -f crds/" : messageOf(error);
      const isTold = (status === 403 || status === 404) && options.onRefused !== undefined;
      if (isTold) options.onRefused?.(status);
      log[status === 410 || isTold ? "debug" : "warn"](
        { kind: type.kind, namespace, error: cause },
        "lost a watch, and will list again",
      );
      await pause(backoff(++failures, isTold ? 4000 : 10_000), signal);
    }
  }
}

function url<T extends Resource>(
  { type, namespace, label }: ListWatchOptions<T>,
  query: Record<string, string>,
): string {
  return `${resourcePath(type, namespace)}?${new URLSearchParams({ ...query, ...(label && { labelSelector: `${label}=true` }) })}`;
}

async function list<T extends Resource>(options: ListWatchOptions<T>): Promise<string> {
  const { api, cache, signal } = options;
  const present = new Set<string>();
  for (let next = ""; ; ) {
    const page = await api.json<List<T>>("GET", url(options, { limit: String(PAGE_SIZE), continue: next }), { signal });
    for (const object of page.items) {
      present.add(keyOf(object));
      await cache.put(slim(object));
    }
    next = page.metadata.continue ?? "";
    if (next !== "") continue;
    cache.retain(present, options.namespace);
    return page.metadata.resourceVersion;
  }
}

/** Resolves to the version reached when the server ends the watch. */
async function watch<T extends Resource>(options: ListWatchOptions<T>, from: string): Promise<string> {
  const { api, cache, signal, watchSeconds } = options;
  const query = {
    watch: "true",
    allowWatchBookmarks: "true",
    resourceVersion: from,
    timeoutSeconds: String(watchSeconds),
  };
  const body = await api.stream("GET", url(options, query), { signal, silenceMs: watchSeconds * 1500 });
  const decoder = new TextDecoder();
  let version = from;
  let partial = "";
  for await (const chunk of body) {
    const lines = (partial + decoder.decode(chunk as Buffer, { stream: true })).split("\n");
    partial = lines.pop() ?? "";
    for (const line of lines) {
      const event = parseEvent<T>(line);
      if (event.type === "ERROR") throw new ApiError(event.object.code, event.object.message);
      version = event.object.metadata.resourceVersion ?? version;
      if (event.type === "DELETED") cache.delete(keyOf(event.object), slim(event.object));
      else if (event.type !== "BOOKMARK") await cache.put(slim(event.object));
      options.onReached?.(version, event.type === "DELETED" ? event.object : undefined);
    }
  }
  return version;
}

function parseEvent<T>(line: string): WatchEvent<T> {
  try {
    return JSON.parse(line) as WatchEvent<T>;
  } catch {
    // The parser's own message would quote the line, which may be a Secret.
    throw new Error("the watch sent something that is not JSON");
  }
}

/** Drops the two fields that make up most of an object, and that nothing here reads. */
function slim<T extends Resource>(object: T): T {
  const { managedFields: _fields, ...metadata } = object.metadata as Metadata & { managedFields?: unknown };
  if (!metadata.annotations) return { ...object, metadata };
  const { "kubectl.kubernetes.io/last-applied-configuration": _applied, ...annotations } = metadata.annotations;
  return { ...object, metadata: { ...metadata, annotations } };
}
