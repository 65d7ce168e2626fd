import { isoTime } from "../../core/formats/time.js";
import { generateKey } from "../../core/signing/keys.js";
import { requestAnnotation } from "../../resources/endpoint/requests.js";
import { isGenerated, type Secret } from "../../resources/object.js";
import { type Cluster, Conflict } from "../cluster/cluster.js";

const KEY = "secret";
const PREVIOUS = "secret.previous";

/** Kept on the Secret, and written with the new key, so that a crash can neither repeat a rotation nor lose its end. */
const ROTATED_FOR = requestAnnotation("rotated-for");
const PREVIOUS_UNTIL = requestAnnotation("previous-until");

function isEd25519(base64: string): boolean {
  return Buffer.from(base64, "base64").toString().startsWith("whsk_");
}

/** The Secret with a new key, and the old one beside it for `overlapMs`. */
export function rotated(secret: Secret, token: string, newKey: string, overlapMs: number): Secret {
  const { metadata, data: { [KEY]: old = "", [PREVIOUS]: _older, ...others } = {} } = secret;
  const key = Buffer.from(newKey).toString("base64");
  // After a change to or from Ed25519, the old key is of no use to the scheme.
  const previous = old !== "" && overlapMs > 0 && isEd25519(old) === isEd25519(key) ? { [PREVIOUS]: old } : undefined;
  const annotations = {
    ...metadata.annotations,
    [ROTATED_FOR]: token,
    [PREVIOUS_UNTIL]: isoTime(Date.now() + overlapMs),
  };
  return { ...secret, metadata: { ...metadata, annotations }, data: { ...others, ...previous, [KEY]: key } };
}

/** Replaces a generated key, once for each `token`. */
export async function rotate(
  cluster: Cluster,
  secret: Secret,
  token: string,
  scheme: string,
  overlapMs: number,
): Promise<void> {
  if (secret.metadata.annotations?.[ROTATED_FOR] !== token)
    await cluster.writeSecret(rotated(secret, token, generateKey(scheme), overlapMs));
}

/** When the old key of a rotation is to be removed, if there is one. */
export function overlapEnd(secret: Secret): number | undefined {
  const end = Date.parse(secret.metadata.annotations?.[PREVIOUS_UNTIL] ?? "");
  return isGenerated(secret) && !Number.isNaN(end) ? end : undefined;
}

export async function endOverlap(cluster: Cluster, secret: Secret): Promise<void> {
  const { [PREVIOUS]: _previous, ...data } = secret.data ?? {};
  const { [PREVIOUS_UNTIL]: _until, ...annotations } = secret.metadata.annotations ?? {};
  await cluster
    .writeSecret({ ...secret, metadata: { ...secret.metadata, annotations }, data })
    .catch((error: unknown) => {
      if (!(error instanceof Conflict)) throw error;
    });
}
