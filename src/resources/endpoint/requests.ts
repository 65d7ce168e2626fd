import type { RequestName } from "../../core/model/declaration.js";
import { REQUESTS } from "../../core/model/declaration.js";
import type { Resource } from "../object.js";

export const MAX_TOKEN_LENGTH = 256;

export function requestAnnotation(name: string): string {
  return `hookferry.dev/${name}`;
}

export function requestToken({ metadata }: Resource, name: RequestName): string | undefined {
  return metadata.annotations?.[requestAnnotation(name)]?.slice(0, MAX_TOKEN_LENGTH) || undefined;
}

export const ONLY_GENERATED =
  'Only generated keys are rotated on request. In a Secret of your own, move the old key to "<key>.previous" and set a new one.';

/** Without the prefix. */
export const ENDPOINT_ANNOTATIONS: readonly string[] = [...REQUESTS, "replay-since", "backfill-since", "test-type"];
