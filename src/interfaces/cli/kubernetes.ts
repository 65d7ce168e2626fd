import { Api, resourcePath } from "../../controller/cluster/kubernetes/api.js";
import { type KubeTarget, kubeconfigConnection } from "../../controller/cluster/kubernetes/credentials.js";
import { AUDIENCE } from "../../controller/cluster/kubernetes/reviews.js";
import { messageOf, UserError } from "../../core/runtime/errors.js";
import type { ResourceType } from "../../resources/kinds.js";

const SERVICE_ACCOUNT: ResourceType = {
  apiVersion: "v1",
  kind: "ServiceAccount",
  plural: "serviceaccounts",
  namespaced: true,
};

/** Runs `work` with the person's own kubeconfig, in the namespace that kubectl would choose. */
export async function withKubernetes<T>(
  options: KubeTarget & { readonly namespace?: string },
  work: (api: Api, namespace: string) => Promise<T>,
): Promise<T> {
  const connection = await kubeconfigConnection(options);
  const api = new Api(connection);
  try {
    return await work(api, options.namespace ?? connection.namespace ?? "default");
  } catch (error) {
    throw error instanceof UserError ? error : new UserError(`Kubernetes at ${connection.server}: ${messageOf(error)}`);
  } finally {
    await api.close();
  }
}

/** `account` is a name in `namespace`, or `namespace/name`. */
export async function mintToken(api: Api, namespace: string, account: string): Promise<string> {
  const [name, home = namespace] = account.split("/").reverse();
  const body = {
    apiVersion: "authentication.k8s.io/v1",
    kind: "TokenRequest",
    spec: { audiences: [AUDIENCE], expirationSeconds: 3600 },
  };
  const { status } = await api.json<{ status: { token: string } }>(
    "POST",
    `${resourcePath(SERVICE_ACCOUNT, home, name)}/token`,
    { body },
  );
  return status.token;
}
