import { X509Certificate } from "node:crypto";
import { unescape as percentDecode } from "node:querystring";
import { createSecureContext, rootCertificates, type SecureContext } from "node:tls";
import { codeOf } from "../core/runtime/errors.js";
import type { EndpointSpec } from "../resources/endpoint/spec.js";
import type { FieldPath } from "../resources/parse.js";
import { ConfigError, specError } from "./config-error.js";
import type { DestinationPolicy } from "./destination-policy.js";
import { invalidSecret, type SecretReader } from "./secret-reader.js";

export interface Destination {
  readonly url: URL;
  /** The URL came from a Secret, so no part of it may be shown. */
  readonly secret: boolean;
  readonly tls: SecureContext | undefined;
  /** The user name and password that the URL had, as an `Authorization` header. */
  readonly authorization?: string;
  /** In place of the operator's own. */
  readonly policy?: DestinationPolicy;
}

const NOT_A_URL = "is not an https:// or http:// URL";

function parseUrl(text: string): URL | undefined {
  return /^https?:\/\/\S+$/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
}

/** Takes the credentials out of the URL, since HTTP clients drop them silently. */
function takeCredentials(url: URL, secrets: SecretReader): string {
  const [username = "", password = ""] = [url.username, url.password].map((part) => percentDecode(part));
  const encoded = Buffer.from(`${username}:${password}`).toString("base64");
  secrets.values.push(encoded, ...[password || username, url.password || url.username].filter(Boolean));
  [url.username, url.password] = ["", ""];
  return `Basic ${encoded}`;
}

/** A URL written in the spec. */
export function plainUrl(text: string, path: FieldPath, policy: DestinationPolicy): URL {
  const url = parseUrl(text);
  if (!url) throw specError(path, NOT_A_URL);
  if (url.username || url.password)
    throw specError(path, "holds a user name or password; give credentials under spec.auth");
  const refusal = policy.checkUrl(url, false);
  if (refusal) throw new ConfigError("DestinationRefused", ["spec", ...path], refusal);
  return url;
}

export function resolveDestination(spec: EndpointSpec, secrets: SecretReader, policy: DestinationPolicy): Destination {
  if (!spec.urlFrom) {
    return { url: plainUrl(spec.url ?? "", ["url"], policy), secret: false, tls: resolveTls(spec, secrets) };
  }
  const ref = spec.urlFrom.secretKeyRef;
  const text = secrets.required(ref, ["urlFrom"]);
  const url = parseUrl(text);
  if (!url) throw invalidSecret(ref, ["urlFrom"], NOT_A_URL);
  const authorization = url.username || url.password ? takeCredentials(url, secrets) : undefined;
  const names = [...(spec.headers ?? []).map(({ name }) => name), spec.signing.custom?.header ?? ""];
  if (authorization && (Object.keys(spec.auth ?? {}).length > 0 || names.some((name) => /^authorization$/i.test(name))))
    throw invalidSecret(
      ref,
      ["urlFrom"],
      "holds a user name or password, and the spec sets Authorization too; keep one",
    );
  const refusal = policy.checkUrl(url, true);
  if (refusal) throw invalidSecret(ref, ["urlFrom"], `holds a URL that cannot be used: ${refusal}`);
  // Error pages like to repeat the path that they were asked for.
  secrets.values.push(...[url.pathname, url.search.slice(1)].filter((part) => part.length > 1));
  return { url, secret: true, tls: resolveTls(spec, secrets), authorization };
}

/** A token server is often public where the receiver is not, so it is trusted on either kind of CA. */
export function resolveTls(
  spec: EndpointSpec,
  secrets: SecretReader,
  trust?: "public CAs too",
): SecureContext | undefined {
  if (!spec.tls) return undefined;
  const { name } = spec.tls.secretRef;
  const path = ["tls", "secretRef"];
  const [ca, cert, key] = ["ca.crt", "tls.crt", "tls.key"].map((key) => secrets.optional({ name, key }, path));
  const invalid = (key: string, problem: string): ConfigError => invalidSecret({ name, key }, path, problem);
  if (cert && !key) throw invalid("tls.key", 'is missing, and "tls.crt" needs it');
  if (key && !cert) throw invalid("tls.crt", 'is missing, and "tls.key" needs it');
  if (!ca && !cert) throw invalid("ca.crt", 'is missing, and so is "tls.crt"');
  try {
    // createSecureContext would take any text for a CA, and then trust nothing.
    if (ca) new X509Certificate(ca);
  } catch {
    throw invalid("ca.crt", "is not a PEM certificate");
  }
  try {
    return createSecureContext({ ca: ca && trust ? [...rootCertificates, ca] : ca, cert, key });
  } catch (error) {
    throw invalid("tls.crt", `and "tls.key" are not a PEM certificate and its unencrypted key (${codeOf(error)})`);
  }
}
