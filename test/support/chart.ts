import type { Cluster } from "./cluster.js";
import { documentsIn } from "./examples.js";
import type { Operator } from "./operator.js";
import { podOperator } from "./pod.js";
import type { Rig } from "./rig.js";

export const CHART = "charts/hookferry";

export function setValues(values: object): string[] {
  return Object.entries(values).flatMap(([name, value]) => ["--set-json", `${name}=${JSON.stringify(value)}`]);
}

export async function render(cluster: Cluster, values: object = {}, namespace = "hookferry") {
  return documentsIn(await cluster.helm(["template", "hookferry", CHART, "-n", namespace, ...setValues(values)]));
}

/**
 * Does the kubelet's part: runs the operator with an installed Deployment's arguments, environment and account.
 * Only the ports and the volume's path are replaced.
 */
export async function runDeployment(
  rig: Rig,
  cluster: Cluster,
  namespace: string,
  dataDir = rig.folder(),
): Promise<Operator> {
  const { spec } = (await cluster.api("GET", `/apis/apps/v1/namespaces/${namespace}/deployments/hookferry`)).body.spec
    .template;
  const [{ args, env }] = spec.containers;
  const [command, ...flags] = args.map((arg) =>
    arg.replace(/=:\d+$/, "=127.0.0.1:0").replace(/=\/data$/, `=${dataDir}`),
  );
  if (command !== "run") throw new Error(`the Deployment's command is ${command}`);
  const variables = {};
  for (const { name, value, valueFrom } of env) {
    variables[name] =
      value ?? (await cluster.secretValue(namespace, valueFrom.secretKeyRef.name, valueFrom.secretKeyRef.key));
  }
  return rig.operator(await podOperator(cluster, namespace, spec.serviceAccountName, flags, variables)).start();
}
