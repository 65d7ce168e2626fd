import { createHmac, sign, timingSafeEqual, verify } from "node:crypto";
import { privateKey, publicKey, standardKey } from "./keys.js";

/** What a Standard Webhooks signature covers. */
export interface StandardMessage {
  readonly id: string;
  /** Unix seconds. */
  readonly timestamp: string;
  readonly body: Buffer;
}

export type StandardScheme = "standard" | "standard-ed25519";

function signedBytes({ id, timestamp, body }: StandardMessage): Buffer {
  return Buffer.concat([Buffer.from(`${id}.${timestamp}.`), body]);
}

export function sameText(a: string, b: string): boolean {
  const [left, right] = [Buffer.from(a), Buffer.from(b)];
  return left.length === right.length && timingSafeEqual(left, right);
}

/** Throws a `KeyError` unless `secret` is a key of the scheme. */
export function standardSigner(scheme: StandardScheme, secret: string): (message: StandardMessage) => string {
  if (scheme === "standard-ed25519") {
    const key = privateKey(secret);
    return (message) => `v1a,${sign(null, signedBytes(message), key).toString("base64")}`;
  }
  const key = standardKey(secret);
  return ({ id, timestamp, body }) =>
    `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64")}`;
}

/** Each Ed25519 check reads the whole body again, so a stranger must not get to ask for hundreds. */
const MAX_SIGNATURES = 4;

/** The header may carry several signatures, of which one must hold. */
export function standardVerifier(
  scheme: StandardScheme,
  secret: string,
): (message: StandardMessage, header: string) => boolean {
  if (scheme === "standard-ed25519") {
    const key = publicKey(secret);
    return (message, header) =>
      header
        .split(" ")
        .filter((given) => given.startsWith("v1a,"))
        .slice(0, MAX_SIGNATURES)
        .some((given) => verify(null, signedBytes(message), key, Buffer.from(given.slice(4), "base64")));
  }
  const signer = standardSigner(scheme, secret);
  return (message, header) => {
    const expected = signer(message);
    return header.split(" ").some((given) => sameText(given, expected));
  };
}
