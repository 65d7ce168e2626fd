import { inject } from "vitest";
import { Cluster, type ClusterAccess } from "./cluster.js";
import { ALLOW_LOOPBACK, Operator } from "./operator.js";
import { Child } from "./process.js";
import { test as base, eventually, type Rig } from "./rig.js";

declare module "vitest" {
  interface ProvidedContext {
    cluster: ClusterAccess | undefined;
    operatorKubeconfig: string;
  }
}

/** A new namespace with an operator that watches it, and a publisher's token for it. */
export class Tenant {
  namespace = "";
  operator!: Operator;

  constructor(
    private readonly rig: Rig,
    readonly cluster: Cluster,
    private readonly kubeconfig = inject("operatorKubeconfig"),
  ) {}

  async start(flags: readonly string[] = ALLOW_LOOPBACK, { everywhere = false } = {}): Promise<this> {
    this.namespace = await this.cluster.namespace();
    const scope = everywhere ? [] : ["--watch-namespace", this.namespace];
    const args = [
      "--kubeconfig",
      this.kubeconfig,
      "--data-dir",
      this.rig.folder(),
      "--namespace",
      this.namespace,
      ...scope,
      ...flags,
    ];
    this.operator = this.rig.operator(new Operator(args));
    [this.operator.token] = await Promise.all([this.cluster.token(this.namespace, "publisher"), this.operator.start()]);
    return this;
  }

  kubectl(...args: string[]): Promise<string> {
    return this.cluster.kubectl(["-n", this.namespace, ...args]);
  }

  apply(...objects: object[]): Promise<string> {
    return this.cluster.apply(this.namespace, ...objects);
  }

  /** Applies, and waits until the operator has found each of Hookferry's resources usable. */
  async applyReady(...objects): Promise<void> {
    await this.apply(...objects);
    const ours = objects.filter(({ apiVersion }) => apiVersion === "hookferry.dev/v1");
    await this.kubectl(
      "wait",
      "--for=condition=Ready",
      ...ours.map(({ kind, metadata }) => `${kind}/${metadata.name}`),
    );
  }

  send(body: unknown) {
    return this.operator.publish(this.namespace, body);
  }

  reaches(name: string, expected: object, plural?: string) {
    return eventually(async () => (await this.cluster.get(this.namespace, name, plural)).status, expected);
  }

  async events() {
    return (await this.cluster.api("GET", `/api/v1/namespaces/${this.namespace}/events`)).body.items;
  }
}

export const test = base.extend<{ cluster: Cluster; tenant: Tenant }>({
  cluster: async ({ skip }, use) => {
    const access = inject("cluster");
    await (access ? use(new Cluster(access)) : skip());
  },
  tenant: async ({ rig, cluster }, use) => use(await new Tenant(rig, cluster).start()),
});

/** Runs the real controllers of workloads, for every namespace, until the test ends. */
export async function startControllers(
  rig: Rig,
  cluster: Cluster,
  controllers = "deployment,replicaset,statefulset,daemonset,job",
): Promise<boolean> {
  const program = cluster.access.tools["kube-controller-manager"];
  if (!program && process.env.CI === "true") throw new Error("kube-controller-manager is missing");
  if (!program) return false;
  rig.add(
    new Child(program, [
      `--kubeconfig=${cluster.kubeconfig}`,
      `--controllers=${controllers}`,
      "--leader-elect=false",
      "--secure-port=0",
      "--kube-api-qps=200",
    ]),
  );
  return true;
}
