import { type Api, ApiError } from "../../../controller/cluster/kubernetes/api.js";
import { messageOf, UserError } from "../../../core/runtime/errors.js";
import { LOG_API_VERSION, LOG_REQUEST_PATH } from "../../../resources/kinds.js";
import { openKubernetes, tokensOf } from "../kubernetes.js";
import { remark } from "../output.js";
import { findInstallation } from "./installation.js";
import { forwardedTransport } from "./port-forward.js";
import type { Reached, ReachOptions } from "./reach.js";
import { ANSWER_MS, directTransport, type Transport } from "./transport.js";

const ASK_FOR_AGGREGATION =
  "With the chart value apiService.enabled=true, the commands act as you, and need no right in Hookferry's namespace.";

function aggregatedTransport(api: Api): Transport {
  return {
    how: "through the Kubernetes API server, as you",
    send: async ({ method, path, body, contentType = "application/json" }) => {
      try {
        const url = `${LOG_REQUEST_PATH}?${new URLSearchParams({ path })}`;
        const response = await api.send(method, url, { body, contentType, waitMs: ANSWER_MS, silenceMs: ANSWER_MS });
        return { status: response.statusCode, text: await response.body.text() };
      } catch (error) {
        throw new UserError(`cannot reach the Kubernetes API server (${messageOf(error)})`);
      }
    },
  };
}

async function servesAggregatedApi(api: Api): Promise<boolean> {
  try {
    await api.json("GET", `/apis/${LOG_API_VERSION}`);
    return true;
  } catch (error) {
    if (!(error instanceof ApiError) || error.status === 401) throw error;
    if (error.status >= 500) remark(`warning: ${LOG_API_VERSION} does not answer, so a port-forward is tried`);
    return false;
  }
}

export async function reachWithKubeconfig(options: ReachOptions): Promise<Reached> {
  const { server, token, serviceAccount } = options;
  const explained = (cause: string): UserError =>
    new UserError(
      server
        ? cause
        : `cannot find Hookferry: it is not at 127.0.0.1:8080, and ${cause}\nGive its address with --server, or its cluster with --context.`,
    );
  const kubernetes = await openKubernetes(options).catch((error: unknown) =>
    Promise.reject(explained(messageOf(error))),
  );
  const { api } = kubernetes;
  // A token says nothing of the kubeconfig's context, unless that is named too.
  const followsContext = !token || options.kubeconfig || options.context;
  const namespace = followsContext ? kubernetes.namespace : (options.namespace ?? "default");
  const own = serviceAccount ? tokensOf(api, namespace, serviceAccount) : token && (async () => token);

  try {
    if (server) return { namespace, transport: directTransport(server, own || (async () => undefined)) };
    if (!own && !options.installation && (await servesAggregatedApi(api)))
      return { namespace, transport: aggregatedTransport(api) };
    const installation = await findInstallation(api, namespace, options.installation, ASK_FOR_AGGREGATION);
    const advice = `Give --service-account with an account that you may make tokens for. ${ASK_FOR_AGGREGATION}`;
    const tokens = own || tokensOf(api, installation.namespace, `${installation.name}-support`, advice);
    await tokens();
    return { namespace, transport: forwardedTransport(installation, options, tokens, ASK_FOR_AGGREGATION) };
  } catch (error) {
    throw error instanceof UserError ? error : explained(`Kubernetes at ${kubernetes.server}: ${messageOf(error)}`);
  }
}
