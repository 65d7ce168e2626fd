import { symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import type { Cluster } from "./cluster.js";
import { HOOKFERRY, ROOT, run } from "./process.js";
import type { Rig } from "./rig.js";

/** The environment in which a command finds `server` at the default address. */
export function atDefaultAddress(server: string): Record<string, string> {
  return {
    NODE_OPTIONS: `--import=${ROOT}test/support/default-address.mjs`,
    DEFAULT_ADDRESS_PORT: new URL(server).port,
  };
}

/** A folder for PATH, as `npm install --global` would fill it. */
export function installed(rig: Rig): string {
  const bin = rig.folder();
  for (const name of ["hookferry", "kubectl-hookferry"]) symlinkSync(HOOKFERRY, join(bin, name));
  symlinkSync(
    join(dirname(HOOKFERRY), "interfaces/cli/completion/kubectl-complete.js"),
    join(bin, "kubectl_complete-hookferry"),
  );
  return bin;
}

/** Someone with kubectl, the plugin and this kubeconfig, and with some other program on port 8080. */
export async function workstation(rig: Rig, cluster: Cluster, kubeconfig = cluster.kubeconfig) {
  const [bin, stranger] = [installed(rig), await rig.receiver()];
  const env = {
    ...cluster.env,
    ...atDefaultAddress(stranger.url),
    KUBECONFIG: kubeconfig,
    KUBECACHEDIR: rig.folder(),
    PATH: [bin, cluster.toolPath, process.env.PATH].join(delimiter),
  };
  const kubectl = (line: string) => run(cluster.access.tools.kubectl, line.split(" "), { env });
  return { bin, env, stranger, kubectl, shell: (line: string) => run("sh", ["-c", line], { env }) };
}
