import { createHash } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { durationMs, formatDuration } from "../../core/formats/duration.js";
import { HMAC_FORMS, type HmacForm, hmac, parseTimestamp } from "../../core/signing/hmac.js";
import { sameText, standardVerifier } from "../../core/signing/standard.js";
import { readTemplate } from "../../core/signing/template.js";
import { specError } from "../../endpoints/config-error.js";
import type { SecretKey, SecretReader } from "../../endpoints/secret-reader.js";
import { customForm, readKeys } from "../../endpoints/signer.js";
import type { SourceSpec } from "../../resources/source.js";

export interface Inbound {
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly pathToken: string | undefined;
}

/** `refusal` is for status, not for the sender. `id` is what the scheme knows the message by, if anything. */
export type Proof =
  { readonly refusal: string } | { readonly refusal?: undefined; readonly id?: string; readonly signature?: string };

export type Verifier = (request: Inbound, now: number) => Proof;

type Verify = SourceSpec["verify"];

const KEY_PATH = ["verify", "secretRef"];
const WRONG: Proof = { refusal: "the signature does not match" };

function header({ headers }: Inbound, name: string): string | undefined {
  return headers[name.toLowerCase()]?.toString() || undefined;
}

const missing = (name: string): Proof => ({ refusal: `the header ${name} is missing, or not in the expected form` });

export function digest(data: string | Buffer): string {
  return createHash("sha256").update(data).digest("hex");
}

/** Asked only of a request whose signature holds, so that status never blames the clock for a forgery. */
function stale({ tolerance, timestampFormat }: Verify, timestamp: string, now: number): Proof | undefined {
  const gap = Math.abs(now - parseTimestamp(timestampFormat, timestamp));
  if (Number.isNaN(gap)) return { refusal: `the timestamp is not in the format ${timestampFormat}` };
  return gap <= durationMs(tolerance)
    ? undefined
    : {
        refusal: `the timestamp is more than ${formatDuration(durationMs(tolerance))} from now (spec.verify.tolerance)`,
      };
}

function tokenVerifier(
  tokens: readonly string[],
  what: string,
  read: (request: Inbound) => string | undefined,
): Verifier {
  // Digests, so that not even a token's length can be timed.
  const expected = tokens.map(digest);
  return (request) => {
    const given = read(request);
    if (given === undefined) return { refusal: `the ${what} is missing` };
    return expected.some((token) => sameText(token, digest(given))) ? {} : { refusal: `the ${what} is wrong` };
  };
}

interface Claim {
  readonly values: Readonly<Record<string, string>>;
  readonly signatures: readonly string[];
}

function hmacVerifier(
  verify: Verify,
  form: HmacForm,
  keys: readonly string[],
  read: (value: string, request: Inbound) => Claim | undefined,
): Verifier {
  return (request, now) => {
    const claim = read(header(request, form.header) ?? "", request);
    if (!claim)
      return missing(form.header + (verify.custom?.timestampHeader ? ` or ${verify.custom.timestampHeader}` : ""));
    const { values, signatures } = claim;
    const signature = keys
      .map((key) => hmac(form, key, values, request.body))
      .find((expected) =>
        signatures.some((given) => sameText(form.encoding === "hex" ? given.toLowerCase() : given, expected)),
      );
    if (!signature) return WRONG;
    const id = verify.scheme === "github" ? header(request, "x-github-delivery") : (values.deliveryId ?? values.id);
    return (values.timestamp === undefined ? undefined : stale(verify, values.timestamp, now)) ?? { id, signature };
  };
}

function stripeClaim(value: string): Claim | undefined {
  const parts = value.split(",").map((part) => part.trim());
  const all = (prefix: string): string[] =>
    parts.filter((part) => part.startsWith(prefix)).map((part) => part.slice(prefix.length));
  const [timestamp] = all("t=");
  return timestamp === undefined ? undefined : { values: { timestamp }, signatures: all("v1=") };
}

function templateClaim(
  form: HmacForm,
  timestampHeader?: string,
): (value: string, request: Inbound) => Claim | undefined {
  return (value, request) => {
    const { signature, ...values } = readTemplate(form.value, value) ?? {};
    const timestamp = timestampHeader && header(request, timestampHeader);
    if (!signature || (timestampHeader && !timestamp)) return undefined;
    return { values: timestamp ? { ...values, timestamp } : values, signatures: [signature] };
  };
}

/** A sender's form can be verified only if everything that it signs can be read off the request. */
function readableForm(custom: NonNullable<Verify["custom"]>): HmacForm {
  const form = customForm(custom, ["verify", "custom"]);
  const readable = [
    ...form.value.filter((_, i) => i % 2 === 1),
    "body",
    ...(custom.timestampHeader ? ["timestamp"] : []),
  ];
  const unread = form.content.find((part, i) => i % 2 === 1 && !readable.includes(part));
  if (unread !== undefined) {
    throw specError(
      ["verify", "custom", "content"],
      `{${unread}} cannot be read from a request; put it in value${unread === "timestamp" ? ", or set timestampHeader" : ""}`,
    );
  }
  if (form.value.slice(1, -1).includes(""))
    throw specError(["verify", "custom", "value"], "needs some text between its placeholders");
  return form;
}

export function resolveVerifier(verify: Verify, ref: SecretKey, secrets: SecretReader): Verifier {
  const { scheme, custom } = verify;
  if (scheme === "standard" || scheme === "standard-ed25519") {
    const keys = readKeys(ref, KEY_PATH, secrets, (text) => standardVerifier(scheme, text));
    return (request, now) => {
      const [id, timestamp, signature] = ["id", "timestamp", "signature"].map((name) =>
        header(request, `webhook-${name}`),
      );
      if (!id || !timestamp || !signature) return missing("webhook-id, webhook-timestamp or webhook-signature");
      if (!keys.some((holds) => holds({ id, timestamp, body: request.body }, signature))) return WRONG;
      return stale(verify, timestamp, now) ?? { id };
    };
  }
  const form = custom ? readableForm(custom) : HMAC_FORMS[scheme === "stripe" ? "stripe" : "github"];
  const keys = readKeys(ref, KEY_PATH, secrets, (text) => text);
  if (scheme === "pathToken") return tokenVerifier(keys, "token in the path", ({ pathToken }) => pathToken);
  if (scheme === "bearer") {
    const tokens = keys.map((key) => key.replace(/^bearer\s+/i, ""));
    return tokenVerifier(
      tokens,
      "bearer token",
      ({ headers }) => /^bearer\s+(.+)$/i.exec(headers.authorization ?? "")?.[1],
    );
  }
  return hmacVerifier(
    verify,
    form,
    keys,
    scheme === "stripe" ? stripeClaim : templateClaim(form, custom?.timestampHeader),
  );
}
