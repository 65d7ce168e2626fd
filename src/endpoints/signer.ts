import type { HeaderList } from "../core/model/delivery.js";
import { HMAC_FORMS, type HmacForm, hmac } from "../core/signing/hmac.js";
import { KeyError, publicKeyText } from "../core/signing/keys.js";
import { standardSigner } from "../core/signing/standard.js";
import { fillTemplate, type Placeholders } from "../core/signing/template.js";
import type { SigningSpec } from "../resources/endpoint/signing-spec.js";
import type { FieldPath } from "../resources/parse.js";
import { specError } from "./config-error.js";
import { isFramingHeader, resolveTemplate } from "./headers.js";
import { invalidSecret, type SecretKey, type SecretReader } from "./secret-reader.js";

export interface Signer {
  readonly sign: (values: Placeholders, body: Buffer) => HeaderList;
  /** The lower-case names of the headers that the scheme needs for itself. */
  readonly headers: readonly string[];
  readonly publicKey?: string;
}

/** Where the signing key is kept, or undefined if nothing is signed. */
export function signingKeyRef(endpointName: string, signing: SigningSpec): SecretKey | undefined {
  if (signing.scheme === "none") return undefined;
  return signing.secretRef ?? { name: `${endpointName}-signing`, key: "secret" };
}

export function previousKey({ name, key }: SecretKey): SecretKey {
  return { name, key: `${key}.previous` };
}

export function customForm(custom: NonNullable<SigningSpec["custom"]>, path: FieldPath): HmacForm {
  const [content = [], value = []] = (
    [
      ["content", "body"],
      ["value", "signature"],
    ] as const
  ).map(([field, needed]) => {
    const template = resolveTemplate(custom[field], [...path, field], [needed]);
    if (template.filter((part, i) => i % 2 === 1 && part === needed).length !== 1)
      throw specError([...path, field], `must hold {${needed}} once`);
    return template;
  });
  if (isFramingHeader(custom.header)) throw specError([...path, "header"], `${custom.header} cannot carry a signature`);
  return { ...custom, content, value };
}

/** The key, and the one before it if a rotation is under way, each as `read` makes it. Empty if the Secret is at fault. */
export function readKeys<Key>(
  ref: SecretKey,
  path: FieldPath,
  secrets: SecretReader,
  read: (text: string) => Key,
): Key[] {
  const one = (from: SecretKey, text: string | undefined): Key[] => {
    try {
      return text === undefined ? [] : [read(text)];
    } catch (error) {
      throw error instanceof KeyError ? invalidSecret(from, path, error.message) : error;
    }
  };
  return secrets.later(
    () => [
      ...one(ref, secrets.required(ref, path)),
      ...one(previousKey(ref), secrets.optional(previousKey(ref), path)),
    ],
    [],
  );
}

export function resolveSigner(endpointName: string, signing: SigningSpec, secrets: SecretReader): Signer {
  const { scheme, custom } = signing;
  const ref = signingKeyRef(endpointName, signing);
  const path = ["signing", "secretRef"];
  if (!ref) return { sign: () => [], headers: [] };
  if (scheme === "standard" || scheme === "standard-ed25519") {
    const keys = readKeys(ref, path, secrets, (text) => ({ text, sign: standardSigner(scheme, text) }));
    return {
      sign: ({ deliveryId: id, timestamp }, body) => [
        ["webhook-signature", keys.map(({ sign }) => sign({ id, timestamp, body })).join(" ")],
      ],
      headers: ["webhook-id", "webhook-timestamp", "webhook-signature"],
      publicKey: scheme === "standard-ed25519" && keys[0] ? publicKeyText(keys[0].text) : undefined,
    };
  }
  const form = custom
    ? customForm(custom, ["signing", "custom"])
    : HMAC_FORMS[scheme === "stripe" ? "stripe" : "github"];
  // Of these schemes only Stripe's has room for a second signature.
  const keys = readKeys(ref, path, secrets, (text) => text).slice(0, scheme === "stripe" ? 2 : 1);
  return {
    sign: (values, body) => {
      const signature = keys.map((key) => hmac(form, key, values, body)).join(",v1=");
      return [[form.header, fillTemplate(form.value, { ...values, signature })]];
    },
    headers: [form.header.toLowerCase()],
  };
}
