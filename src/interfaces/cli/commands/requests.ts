import { randomBytes } from "node:crypto";
import type { Command } from "commander";
import type { KubeTarget } from "../../../controller/cluster/kubernetes/credentials.js";
import { statusTime } from "../../../core/formats/time.js";
import { UserError } from "../../../core/runtime/errors.js";
import { pause } from "../../../core/runtime/loop.js";
import { ONLY_GENERATED, requestAnnotation } from "../../../resources/endpoint/requests.js";
import type { EndpointStatus } from "../../../resources/endpoint/status.js";
import { CLUSTER_OPTION } from "../client.js";
import { namespace } from "../flag-values.js";
import { checked } from "../options.js";
import { type OutputOptions, outputOption, print, printJson } from "../output.js";

interface RequestOptions extends KubeTarget, OutputOptions {
  readonly namespace?: string;
  readonly cluster?: boolean;
}

interface Endpoint {
  readonly spec: {
    readonly signing?: { readonly scheme?: string; readonly secretRef?: object; readonly rotationOverlap?: string };
  };
  readonly status?: EndpointStatus;
}

const WAIT_MS = 30_000;

/** Sets the request's annotation with the person's own rights, and waits for its echo in status. */
async function ask(request: "rotate" | "resume", name: string, options: RequestOptions): Promise<void> {
  const [{ withKubernetes }, { resourcePath }, { CLUSTER_WEBHOOK_ENDPOINT, WEBHOOK_ENDPOINT }] = await Promise.all([
    import("../kubernetes.js"),
    import("../../../controller/cluster/kubernetes/api.js"),
    import("../../../resources/kinds.js"),
  ]);
  const { spec, status } = await withKubernetes(options, async (api, chosen) => {
    const path = options.cluster
      ? resourcePath(CLUSTER_WEBHOOK_ENDPOINT, undefined, name)
      : resourcePath(WEBHOOK_ENDPOINT, chosen, name);
    const { signing } = (await api.json<Endpoint>("GET", path)).spec;
    if (request === "rotate" && (signing?.secretRef || signing?.scheme === "none")) throw new UserError(ONLY_GENERATED);
    const token = `${statusTime(Date.now())}-${randomBytes(3).toString("hex")}`;
    await api.json("PATCH", path, { body: { metadata: { annotations: { [requestAnnotation(request)]: token } } } });
    for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await pause(200)) {
      const endpoint = await api.json<Endpoint>("GET", path);
      if (endpoint.status?.handled?.[request] === token) return endpoint;
    }
    throw new UserError(
      "the request is recorded, but Hookferry has not carried it out yet. Is it running, and is the endpoint Ready?",
    );
  });
  if (options.output === "json") printJson(status);
  else if (request === "resume")
    print(`Endpoint ${name} is ${status?.phase}, with ${status?.deliveries?.pending} pending.`);
  else
    print(
      `Secret ${status?.secretName} has a new key. The old one stays under secret.previous for ${spec.signing?.rotationOverlap}.`,
    );
}

export function addRequests(program: Command): void {
  for (const [request, description] of [
    ["rotate", "replace an endpoint's generated key, through Kubernetes"],
    ["resume", "enable a disabled endpoint, through Kubernetes"],
  ] as const) {
    program
      .command(request)
      .description(description)
      .argument("<endpoint>")
      .option("-n, --namespace <name>", "namespace (default: the kubeconfig context's)", checked(namespace))
      .option(...CLUSTER_OPTION)
      .option("--kubeconfig <file>", "kubeconfig to use")
      .option("--context <name>", "kubeconfig context to use")
      .addOption(outputOption())
      .action((name: string, options: RequestOptions) => ask(request, name, options));
  }
}
