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

/** Replaces a generated key, keeping the old one beside it for `overlapMs`. */
export async function rotate(
  cluster: Cluster,
  secret: Secret,
  token: string,
  scheme: string,
  overlapMs: number,
): Promise<void> {
  const { metadata, data: { [KEY]: old = "", [PREVIOUS]: _older, ...others } = {} } = secret;
  if (metadata.annotations?.[ROTATED_FOR] === token) return;
  const key = Buffer.from(generateKey(scheme)).toString("base64");
  // After a change to or from Ed25519, the old key is of no use to the scheme.
  const previous = old !== "" && isEd25519(old) === isEd25519(key) ? { [PREVIOUS]: old } : undefined;
  const annotations = {
    ...metadata.annotations,
    [ROTATED_FOR]: token,
    [PREVIOUS_UNTIL]: isoTime(Date.now() + overlapMs),
  };
  await cluster.writeSecret({
    ...secret,
    metadata: { ...metadata, annotations },
    data: { ...others, ...previous, [KEY]: key },
  });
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
