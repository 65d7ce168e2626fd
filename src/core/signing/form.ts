import { createHmac, type KeyObject, sign, verify } from "node:crypto";
import { type Curve, type KeyEncoding, keyBytes, readPrivateKey, readPublicKey } from "./custom-keys.js";
import { sameText } from "./standard.js";
import { parseTemplate, type Template } from "./template.js";

export const ALGORITHMS = ["sha1", "sha256", "sha512", "ed25519", "ecdsa-p256-sha256"] as const;
export const SIGNATURE_ENCODINGS = ["hex", "base64", "base64url"] as const;

/** A signature over parts of a request, and the header that carries it. */
export interface SignatureForm {
  readonly algorithm: (typeof ALGORITHMS)[number];
  readonly keyEncoding?: KeyEncoding;
  readonly content: Template;
  readonly encoding: (typeof SIGNATURE_ENCODINGS)[number];
  readonly header: string;
  readonly value: Template;
  /** Stands between the values of a header that holds several. */
  readonly separator?: string;
}

function hmacForm(header: string, content: string, value: string): SignatureForm {
  const templates = { content: parseTemplate(content, ["body"]), value: parseTemplate(value, ["signature"]) };
  return { algorithm: "sha256", encoding: "hex", header, ...templates };
}

export const KNOWN_FORMS = {
  github: hmacForm("X-Hub-Signature-256", "{body}", "sha256={signature}"),
  stripe: { ...hmacForm("Stripe-Signature", "{timestamp}.{body}", "t={timestamp},v1={signature}"), separator: "," },
} as const;

export const usesKeyPair = (algorithm: SignatureForm["algorithm"]): algorithm is Curve => !algorithm.startsWith("sha");

/** The parts of a request that a form's content can name. */
export interface SignedRequest {
  readonly method: string;
  readonly url: string;
  readonly body: Buffer;
  header(name: string): string | undefined;
}

export type SignedContent = readonly (string | Buffer)[];

/** Each name and value with nothing between, in order. A value that is repeated counts once, as Twilio has it. */
function sortedForm(body: Buffer): string {
  const fields = new Map<string, Set<string>>();
  for (const [name, value] of new URLSearchParams(body.toString()))
    fields.set(name, (fields.get(name) ?? new Set<string>()).add(value));
  return [...fields.keys()]
    .sort()
    .flatMap((name) => [...(fields.get(name) ?? [])].sort().map((value) => name + value))
    .join("");
}

export const isFormType = (contentType = ""): boolean =>
  /^application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType);

export function signedContent(
  { content }: SignatureForm,
  values: Readonly<Record<string, string>>,
  request: SignedRequest,
): SignedContent {
  return content.map((part, i) => {
    if (i % 2 === 0) return part;
    if (part === "body" || part === "url" || part === "method") return request[part];
    if (part === "form") return isFormType(request.header("content-type")) ? sortedForm(request.body) : "";
    return (part.startsWith("header:") ? request.header(part.slice("header:".length)) : values[part]) ?? "";
  });
}

const joined = (content: SignedContent): Buffer =>
  Buffer.concat(content.map((part) => (typeof part === "string" ? Buffer.from(part) : part)));

const hashOf = (curve: Curve): string | null => (curve === "ed25519" ? null : "sha256");

/** Throws a `KeyError` unless `secret` is a key of the form. */
export function formSigner(form: SignatureForm, secret: string): (content: SignedContent) => string {
  const { algorithm, keyEncoding, encoding } = form;
  if (usesKeyPair(algorithm)) {
    const key = readPrivateKey(algorithm, secret, keyEncoding);
    return (content) => sign(hashOf(algorithm), joined(content), key).toString(encoding);
  }
  const key = keyBytes(secret, keyEncoding);
  return (content) => content.reduce((mac, part) => mac.update(part), createHmac(algorithm, key)).digest(encoding);
}

/** Each check with a public key reads the whole body again, so a stranger must not get to ask for hundreds. */
const MAX_SIGNATURES = 4;

/** ECDSA signatures come as DER, or as two bare numbers. */
function holds(curve: Curve, key: KeyObject, data: Buffer, signature: Buffer): boolean {
  const dsaEncoding = signature.length === 64 ? "ieee-p1363" : "der";
  return verify(hashOf(curve), data, { key, dsaEncoding }, signature);
}

/** The check gives the one of `signatures` that holds, in its usual spelling. */
export function formVerifier(
  form: SignatureForm,
  secret: string,
): (content: SignedContent, signatures: readonly string[]) => string | undefined {
  const { algorithm, keyEncoding, encoding } = form;
  const spelt = (given: string): string =>
    encoding === "hex" ? given.toLowerCase() : encoding === "base64url" ? given.replace(/={1,2}$/, "") : given;
  if (usesKeyPair(algorithm)) {
    const key = readPublicKey(algorithm, secret, keyEncoding);
    return (content, signatures) => {
      const data = joined(content);
      return signatures
        .slice(0, MAX_SIGNATURES)
        .map(spelt)
        .find((given) => {
          // Decoding passes over what it cannot read.
          const bytes = Buffer.from(given, encoding);
          return bytes.toString(encoding) === given && holds(algorithm, key, data, bytes);
        });
    };
  }
  const signer = formSigner(form, secret);
  return (content, signatures) => {
    const expected = signer(content);
    return signatures.some((given) => sameText(spelt(given), expected)) ? expected : undefined;
  };
}
