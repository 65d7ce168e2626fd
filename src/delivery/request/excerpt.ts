import { KiB } from "../../core/formats/size.js";

export const EXCERPT_BYTES = KiB;

/** Enough past the excerpt to recognise a secret that begins inside it. */
export function bytesForExcerpt(secrets: readonly string[]): number {
  return EXCERPT_BYTES + Math.max(0, ...secrets.map((secret) => Buffer.byteLength(secret)));
}

/** The start of a response. Receivers echo credentials in their errors, so known ones are starred out. */
export function excerpt(body: Buffer, secrets: readonly string[], length = EXCERPT_BYTES): Buffer {
  const copy = Buffer.from(body.subarray(0, length));
  for (const secret of secrets) {
    const size = Buffer.byteLength(secret);
    for (let at = body.indexOf(secret); at >= 0 && at < copy.length; at = body.indexOf(secret, at + size)) {
      copy.fill("*", at, Math.min(copy.length, at + size));
    }
  }
  return copy;
}
