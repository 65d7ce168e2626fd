import type { KubeTarget } from "../../../controller/cluster/kubernetes/credentials.js";
import { UserError } from "../../../core/runtime/errors.js";
import { remark } from "../output.js";
import { directTransport, type Transport } from "./transport.js";

export interface ReachOptions extends KubeTarget {
  readonly namespace?: string;
  readonly server?: string;
  readonly token?: string;
  readonly serviceAccount?: string;
  readonly installation?: string;
}

export interface Reached {
  readonly transport: Transport;
  readonly namespace: string;
}

const DEFAULT_SERVER = "http://127.0.0.1:8080";
const PROBE_MS = 3000;

/** Many things listen on that port. Only one that refuses an unknown route as Hookferry does is sent a token. */
async function isAtDefaultAddress(): Promise<boolean> {
  const { request } = await import("undici");
  try {
    const { body } = await request(`${DEFAULT_SERVER}/v1/`, { signal: AbortSignal.timeout(PROBE_MS) });
    return /^no such route; events go to/.test(((await body.json()) as { detail?: string }).detail ?? "");
  } catch {
    return false;
  }
}

/** The address to call, unless Hookferry has to be found in the cluster. */
export async function directServer({ server, installation }: ReachOptions): Promise<string | undefined> {
  if (server && installation) remark("warning: --installation is ignored beside --server");
  return server ?? (!installation && (await isAtDefaultAddress()) ? DEFAULT_SERVER : undefined);
}

/** Finds Hookferry: at the address given, at the default one, or in the cluster of the kubeconfig. */
export async function reach(options: ReachOptions): Promise<Reached> {
  const { serviceAccount, kubeconfig, context } = options;
  const token = serviceAccount ? undefined : options.token?.trim() || undefined;
  if (token && !/^[!-~]+$/.test(token)) throw new UserError("--token must be one word of ASCII");
  const server = await directServer(options);
  if (server && !serviceAccount && !kubeconfig && !context)
    return { transport: directTransport(server, async () => token), namespace: options.namespace ?? "default" };
  const { reachWithKubeconfig } = await import("./in-cluster.js");
  return reachWithKubeconfig({ ...options, server, token });
}
