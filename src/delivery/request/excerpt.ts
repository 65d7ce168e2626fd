import { KiB } from "../../core/formats/size.js";

export const EXCERPT_BYTES = KiB;

const MOST = { pieces: 256, length: 4 * KiB };

/** False for more than is worth searching an answer for. The answer is then not kept. */
export function canMask(pieces: readonly string[]): boolean {
  return pieces.length <= MOST.pieces && pieces.every(({ length }) => length <= MOST.length);
}

/** Enough past the excerpt to recognise a secret that begins inside it. */
export function bytesForExcerpt(secrets: readonly string[]): number {
  return EXCERPT_BYTES + secrets.reduce((most, secret) => Math.max(most, Buffer.byteLength(secret)), 0);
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
