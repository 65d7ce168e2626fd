import { copyFileSync, mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Cluster } from "./cluster.js";
import { Operator } from "./operator.js";
import { run } from "./process.js";

const MOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

/** Runs the command that follows with `folder` where a kubelet would mount it, in a view of the files that only it has. */
function withServiceAccount(folder: string): string[] {
  const script = `mount -t tmpfs tmpfs /var/run && mkdir -p ${MOUNT} && mount --bind "$0" ${MOUNT} && exec "$@"`;
  return ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, folder];
}

/**
 * An operator that finds its ServiceAccount as a pod does. That takes Linux's user namespaces; without them it gets the
 * same token in a kubeconfig.
 */
export async function podOperator(
  cluster: Cluster,
  namespace: string,
  account: string,
  flags: readonly string[],
  env: Record<string, string> = {},
): Promise<Operator> {
  const token = await cluster.mint(namespace, account, []);
  const folder = mkdtempSync(join(cluster.access.folder, "pod-"));
  const launcher = withServiceAccount(folder);
  if ((await run("env", [...launcher, "true"])).code !== 0)
    return new Operator([...flags, "--kubeconfig", cluster.writeKubeconfig(token)], env);
  writeFileSync(join(folder, "token"), token);
  writeFileSync(join(folder, "namespace"), namespace);
  copyFileSync(join(cluster.access.folder, "apiserver.crt"), join(folder, "ca.crt"));
  const { hostname, port } = new URL(cluster.access.server);
  return new Operator(flags, { ...env, KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port }, launcher);
}
