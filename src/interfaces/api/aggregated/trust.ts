// Identity headers are only as good as the connection that they come on. They count if, and only if, the client has
// shown a certificate that the cluster's request-header CA signed, under a name that the cluster allows. Until that CA
// has been read, nobody is believed.

import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import type { Identity } from "../../../controller/cluster/cluster.js";
import { Problem } from "../../../core/runtime/problem.js";

export const TRUST_PATH = "/api/v1/namespaces/kube-system/configmaps/extension-apiserver-authentication";

export interface Trust {
  readonly ca: string;
  /** Empty allows any certificate of that CA. */
  readonly names: readonly string[];
  readonly headers: Readonly<Record<"username" | "uid" | "group" | "extra", readonly string[]>>;
}

export function trustFrom(data: Readonly<Record<string, string | undefined>> = {}): Trust {
  const list = (key: string): string[] => (JSON.parse(data[`requestheader-${key}`] || "[]") as string[] | null) ?? [];
  const headers = (key: string): string[] => list(key).map((name) => name.toLowerCase());
  const ca = data["requestheader-client-ca-file"];
  if (!ca) throw new Error("the API server has no aggregation layer: it runs without --requestheader-client-ca-file");
  return {
    ca,
    names: list("allowed-names"),
    headers: {
      username: headers("username-headers"),
      uid: headers("uid-headers"),
      group: headers("group-headers"),
      extra: headers("extra-headers-prefix"),
    },
  };
}

function isApiServer(socket: TLSSocket, { names }: Trust): boolean {
  // Node calls a resumed session authorized even if it began without a certificate.
  const certificate = socket.authorized ? socket.getPeerCertificate() : undefined;
  if (!certificate?.raw) return false;
  const name: unknown = certificate.subject?.CN;
  return names.length === 0 || (typeof name === "string" && names.includes(name));
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Who the API server says is asking. Throws unless it is the API server that says so. */
export function identityOf({ socket, headersDistinct }: IncomingMessage, trust: Trust | undefined): Identity {
  if (!trust || !isApiServer(socket as TLSSocket, trust))
    throw new Problem(401, "this port takes requests only through the Kubernetes API server");
  // Node reads a header's bytes as Latin-1, and a name may be in any script.
  const values = (names: readonly string[]): string[] =>
    names.flatMap((name) => headersDistinct[name] ?? []).map((value) => Buffer.from(value, "latin1").toString());
  const [user] = values(trust.headers.username);
  if (!user) throw new Problem(401, "the API server has named no user");
  const extra = trust.headers.extra.flatMap((prefix) =>
    Object.keys(headersDistinct)
      .filter((name) => name.startsWith(prefix))
      .map((name): [string, string[]] => [unescaped(name.slice(prefix.length)), values([name])]),
  );
  return {
    user,
    uid: values(trust.headers.uid)[0],
    groups: values(trust.headers.group),
    extra: Object.fromEntries(extra),
  };
}
