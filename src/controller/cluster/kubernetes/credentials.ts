import { existsSync, readFileSync } from "node:fs";
import type { RequestOptions } from "node:https";
import type { KubeConfig } from "@kubernetes/client-node";
import { messageOf, UserError } from "../../../core/runtime/errors.js";

export interface KubeTarget {
  readonly kubeconfig?: string;
  readonly context?: string;
}

export interface Credentials {
  readonly authorization: string | undefined;
  readonly tls: Pick<RequestOptions, "ca" | "cert" | "key" | "servername" | "rejectUnauthorized">;
}

export interface ApiConnection {
  readonly server: string;
  readonly proxyUrl: string | undefined;
  readonly namespace: string | undefined;
  /** Reads them anew each time, because tokens rotate. */
  credentials(): Promise<Credentials>;
}

const SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

/** The pod's own ServiceAccount, or undefined outside a pod. It spares the 75 MB that the client library costs. */
export function inClusterConnection(env: NodeJS.ProcessEnv, folder = SERVICE_ACCOUNT): ApiConnection | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = env;
  if (!host || !existsSync(`${folder}/token`)) return undefined;
  const read = (file: string): string => readFileSync(`${folder}/${file}`, "utf8").trim();
  return {
    server: `https://${host.includes(":") ? `[${host}]` : host}:${port}`,
    proxyUrl: undefined,
    namespace: read("namespace"),
    credentials: async () => ({ authorization: `Bearer ${read("token")}`, tls: { ca: read("ca.crt") } }),
  };
}

async function loadKubeconfig(kubeconfig: string | undefined): Promise<KubeConfig> {
  const { KubeConfig } = await import("@kubernetes/client-node/dist/config.js");
  const config = new KubeConfig();
  try {
    if (kubeconfig) config.loadFromFile(kubeconfig);
    else config.loadFromDefault();
  } catch (error) {
    // A YAML error goes on to quote the file, credentials and all.
    throw new UserError(`cannot read the kubeconfig ${kubeconfig ?? ""}: ${messageOf(error).split("\n")[0]}`);
  }
  // With no file, the library makes up a cluster at localhost:8080.
  if (config.getCurrentContext() === "loaded-context" && config.getCurrentCluster()?.server === "http://localhost:8080")
    throw new UserError("there is no kubeconfig, in KUBECONFIG or in ~/.kube/config");
  return config;
}

export async function contextNames({ kubeconfig }: KubeTarget): Promise<string[]> {
  return (await loadKubeconfig(kubeconfig)).getContexts().map(({ name }) => name);
}

/** A context of a kubeconfig. What `target` leaves out is found as kubectl would find it. */
export async function kubeconfigConnection({ kubeconfig, context }: KubeTarget): Promise<ApiConnection> {
  const config = await loadKubeconfig(kubeconfig);
  if (context) config.setCurrentContext(context);
  const current = config.getContextObject(config.getCurrentContext());
  const cluster = config.getCurrentCluster();
  if (!current || !cluster) {
    const known = config.getContexts().map(({ name }) => name);
    throw new UserError(
      `the kubeconfig has no usable context "${config.getCurrentContext() ?? ""}"; choose one with --context: ${known.join(", ")}`,
    );
  }
  return {
    server: cluster.server.replace(/\/$/, ""),
    proxyUrl: cluster.proxyUrl,
    namespace: current.namespace,
    credentials: async () => {
      const options: RequestOptions & { headers: Record<string, string> } = { headers: {} };
      await config.applyToHTTPSOptions(options);
      const { ca, cert, key, servername, rejectUnauthorized = true } = options;
      return { authorization: options.headers.Authorization, tls: { ca, cert, key, servername, rejectUnauthorized } };
    },
  };
}
