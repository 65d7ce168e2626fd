import { generateKeyPairSync, randomUUID } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { certificate } from "./certificates.js";
import { Cleanup } from "./cleanup.js";
import { Cluster } from "./cluster.js";
import { freePort } from "./ports.js";
import { Child } from "./process.js";
import type { Tools } from "./tools.js";

/** A real kube-apiserver and etcd on loopback. There is no kubelet, so no pod ever runs. */
export class ControlPlane {
  cluster!: Cluster;
  private readonly cleanup = new Cleanup();
  private readonly folder = this.cleanup.folder();
  private apiServer: Child | undefined;
  private flags: string[] = [];

  constructor(private readonly tools: Tools) {}

  async start(): Promise<this> {
    const file = (name: string): string => join(this.folder, name);
    const [etcd, peer, port] = [
      `http://127.0.0.1:${await freePort()}`,
      `http://127.0.0.1:${await freePort()}`,
      await freePort(),
    ];
    const token = randomUUID();
    writeFileSync(file("tokens.csv"), `${token},admin,admin,system:masters\n`);
    writeFileSync(
      file("sa.key"),
      generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "sec1", format: "pem" }),
    );
    const etcdFlags = [
      `--data-dir=${file("etcd")}`,
      "--unsafe-no-fsync",
      `--listen-client-urls=${etcd}`,
      `--advertise-client-urls=${etcd}`,
      `--listen-peer-urls=${peer}`,
    ];
    await this.cleanup.add(new Child(this.tools.etcd, etcdFlags)).line(/ready to serve client requests/);
    const [people, proxy] = [await certificate(this.folder, "people-ca"), await certificate(this.folder, "proxy-ca")];
    const aggregator = await certificate(this.folder, "aggregator", "DNS:aggregator", proxy);
    this.flags = [
      `--client-ca-file=${people.certFile}`,
      `--requestheader-client-ca-file=${proxy.certFile}`,
      "--requestheader-allowed-names=aggregator",
      "--requestheader-username-headers=X-Remote-User",
      "--requestheader-group-headers=X-Remote-Group",
      "--requestheader-extra-headers-prefix=X-Remote-Extra-",
      `--proxy-client-cert-file=${aggregator.certFile}`,
      `--proxy-client-key-file=${aggregator.keyFile}`,
      `--etcd-servers=${etcd}`,
      "--bind-address=127.0.0.1",
      "--advertise-address=127.0.0.1",
      "--endpoint-reconciler-type=none",
      `--secure-port=${port}`,
      `--cert-dir=${this.folder}`,
      "--authorization-mode=RBAC",
      `--token-auth-file=${file("tokens.csv")}`,
      "--service-account-issuer=https://kubernetes.default.svc",
      `--service-account-key-file=${file("sa.key")}`,
      `--service-account-signing-key-file=${file("sa.key")}`,
      "--service-cluster-ip-range=10.0.0.0/24",
      "--disable-admission-plugins=ServiceAccount",
    ];
    this.cluster = new Cluster({ tools: this.tools, folder: this.folder, server: `https://127.0.0.1:${port}`, token });
    await this.startApiServer();
    return this;
  }

  async startApiServer(moreFlags: readonly string[] = []): Promise<void> {
    const child = this.cleanup.add(new Child(this.tools["kube-apiserver"], [...this.flags, ...moreFlags]));
    this.apiServer = child;
    await child.until("the API server's certificate", () => existsSync(join(this.folder, "apiserver.key")));
    const answers = (path: string) =>
      this.cluster.api("GET", path).then(
        ({ status }) => status === 200,
        () => false,
      );
    await child.until(
      "the API server",
      async () => (await answers("/readyz")) && answers("/api/v1/namespaces/default"),
    );
  }

  async stopApiServer(): Promise<void> {
    await this.apiServer?.stop();
  }

  stop(): Promise<void> {
    return this.cleanup.run();
  }
}
