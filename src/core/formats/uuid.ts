import { randomUUID } from "node:crypto";

const hex = (part: number): string => part.toString(16).padStart(6, "0");

/** A UUIDv7. `randomUUID` draws on a cached pool, which makes this several times cheaper than the uuid package's. */
export function uuidV7(now: number): string {
  // In halves, since V8 prints small integers much faster than large ones.
  const time = hex(Math.floor(now / 2 ** 24) | 0) + hex((now % 2 ** 24) | 0);
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}
