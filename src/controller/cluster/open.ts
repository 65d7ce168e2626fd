import type { Logger } from "pino";
import { UserError } from "../../core/runtime/errors.js";
import type { Cluster } from "./cluster.js";
import type { Api } from "./kubernetes/api.js";
import { inClusterConnection, type KubeTarget, kubeconfigConnection } from "./kubernetes/credentials.js";

export interface ClusterChoice extends KubeTarget {
  readonly manifests?: string;
  readonly authTokenFile?: string;
  readonly namespace?: string;
  readonly dataDir: string;
  readonly aggregatedListen?: object;
}

/** The cluster that the flags name, and the operator's own namespace in it. Each mode loads only its own code. */
export async function openCluster(
  choice: ClusterChoice,
  log: Logger,
): Promise<{ cluster: Cluster; namespace: string; api?: Api }> {
  const { manifests, authTokenFile, dataDir } = choice;
  const named = choice.kubeconfig !== undefined || choice.context !== undefined;
  if (manifests !== undefined) {
    if (named) throw new UserError("--manifests cannot be used together with --kubeconfig or --context");
    if (choice.aggregatedListen) throw new UserError("--aggregated-listen needs a cluster, and not --manifests");
    const { DirectoryCluster } = await import("./directory/directory-cluster.js");
    const namespace = choice.namespace ?? "default";
    return { cluster: new DirectoryCluster({ manifests, dataDir, namespace, authTokenFile, log }), namespace };
  }
  if (authTokenFile !== undefined)
    throw new UserError("--auth-token-file goes with --manifests; in a cluster, callers use ServiceAccount tokens");
  const connection = named ? await kubeconfigConnection(choice) : inClusterConnection(process.env);
  if (!connection) {
    throw new UserError(
      "not running in a cluster, and the current context is never used unasked: give --kubeconfig FILE, --context NAME or --manifests DIR",
    );
  }
  const { KubernetesCluster } = await import("./kubernetes/kubernetes-cluster.js");
  const cluster = new KubernetesCluster({ connection, log });
  return {
    cluster,
    api: cluster.api,
    namespace: choice.namespace ?? (named ? undefined : connection.namespace) ?? "default",
  };
}
