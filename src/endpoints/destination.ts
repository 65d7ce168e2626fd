import { X509Certificate } from "node:crypto";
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
}

function urlProblem(text: string): string | undefined {
  if (!/^https?:\/\/\S+$/i.test(text) || !URL.canParse(text)) return "is not an https:// or http:// URL";
  const { username, password } = new URL(text);
  // HTTP clients drop these silently.
  return username || password ? "holds a user name or password; give credentials under spec.auth" : undefined;
}

/** A URL written in the spec. */
export function plainUrl(text: string, path: FieldPath, policy: DestinationPolicy): URL {
  const problem = urlProblem(text);
  if (problem) throw specError(path, problem);
  const url = new URL(text);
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
  const problem = urlProblem(text);
  if (problem) throw invalidSecret(ref, ["urlFrom"], problem);
  const url = new URL(text);
  const refusal = policy.checkUrl(url, true);
  if (refusal) throw invalidSecret(ref, ["urlFrom"], `holds a URL that cannot be used: ${refusal}`);
  // Error pages like to repeat the path that they were asked for.
  secrets.values.push(...[url.pathname, url.search.slice(1)].filter((part) => part.length > 1));
  return { url, secret: true, tls: resolveTls(spec, secrets) };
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
