import type { Command } from "commander";
import { UserError } from "../../../core/runtime/errors.js";
import type { EndpointSpec } from "../../../resources/endpoint/spec.js";
import type { EndpointStatus } from "../../../resources/endpoint/status.js";
import { type KubernetesOptions, kubernetesCommand } from "../client.js";
import { print, printJson, remark } from "../output.js";

interface SecretOptions extends KubernetesOptions {
  readonly previous?: boolean;
  readonly installation?: string;
}

/** Reads the key with the person's own rights. Hookferry's API never gives one out. */
async function showSecret(name: string, options: SecretOptions): Promise<void> {
  const [{ withKubernetes }, { resourcePath }, { findInstallation }, kinds] = await Promise.all([
    import("../kubernetes.js"),
    import("../../../controller/cluster/kubernetes/api.js"),
    import("../reach/installation.js"),
    import("../../../resources/kinds.js"),
  ]);
  await withKubernetes(options, async (api, chosen) => {
    const path = options.cluster
      ? resourcePath(kinds.CLUSTER_WEBHOOK_ENDPOINT, undefined, name)
      : resourcePath(kinds.WEBHOOK_ENDPOINT, chosen, name);
    const { spec, status } = await api.json<{ spec: Partial<EndpointSpec>; status?: EndpointStatus }>("GET", path);
    if (spec.signing?.scheme === "none") throw new UserError(`endpoint ${name} signs nothing, so it has no key`);
    const { secretName = spec.signing?.secretRef?.name, publicKey } = status ?? {};
    if (!secretName) throw new UserError(`endpoint ${name} has no key yet; "hookferry doctor" says why`);
    // Receivers verify with the public half, and must never be given the other.
    if (publicKey) {
      if (options.previous) throw new UserError("only the present public key is kept");
      remark("This is the public key, which receivers verify with.");
      return options.output === "json" ? printJson({ secretName, publicKey }) : print(publicKey);
    }

    const advice = "A cluster endpoint's Secret is in Hookferry's own namespace.";
    const home = options.cluster ? (await findInstallation(api, "", options.installation, advice)).namespace : chosen;
    const key = `${spec.signing?.secretRef?.key ?? "secret"}${options.previous ? ".previous" : ""}`;
    const { data } = await api.json<{ data?: Record<string, string> }>(
      "GET",
      resourcePath(kinds.SECRET, home, secretName),
    );
    if (!data?.[key]) throw new UserError(`Secret "${secretName}" in namespace "${home}" has no key "${key}"`);
    const secret = Buffer.from(data[key], "base64").toString().trim();
    return options.output === "json" ? printJson({ secretName, key, secret }) : print(secret);
  });
}

export function addSecret(program: Command): void {
  kubernetesCommand(program, "secret", "print the key that an endpoint's receiver verifies with, through Kubernetes")
    .option("--previous", "the key from before the last rotation")
    .option("--installation <namespace[/name]>", "with --cluster: which Hookferry, if there are several")
    .action(showSecret);
}
