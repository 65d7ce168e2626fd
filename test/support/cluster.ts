import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Agent, request } from "undici";
import { certificate } from "./certificates.js";
import { run, succeed } from "./process.js";
import type { Tools } from "./tools.js";
import { until } from "./wait.js";

/** Plain data, so that it can be handed from the process that starts a control plane to those that use it. */
export interface ClusterAccess {
  readonly tools: Tools;
  readonly folder: string;
  readonly server: string;
  readonly token: string;
}

/** An administrator's view of a running control plane. */
export class Cluster {
  readonly kubeconfig: string;
  private agent: Agent | undefined;

  constructor(readonly access: ClusterAccess) {
    this.kubeconfig = join(access.folder, "admin.kubeconfig");
    if (!existsSync(this.kubeconfig)) this.writeKubeconfig(access.token, { file: this.kubeconfig });
  }

  get toolPath(): string {
    return dirname(this.access.tools.kubectl);
  }

  writeKubeconfig(
    token: string | { certFile: string; keyFile: string },
    {
      file = join(this.access.folder, `${randomUUID()}.kubeconfig`),
      server = this.access.server,
      namespace = undefined,
    } = {},
  ): string {
    const config = {
      apiVersion: "v1",
      kind: "Config",
      "current-context": "local",
      clusters: [
        { name: "local", cluster: { server, "certificate-authority": join(this.access.folder, "apiserver.crt") } },
      ],
      users: [
        {
          name: "user",
          user:
            typeof token === "string"
              ? { token }
              : { "client-certificate": token.certFile, "client-key": token.keyFile },
        },
      ],
      contexts: [{ name: "local", context: { cluster: "local", user: "user", namespace } }],
    };
    writeFileSync(file, JSON.stringify(config), { mode: 0o600 });
    return file;
  }

  /** A client certificate that one of the API server's CAs has signed. */
  certificateFor(subject: string, ca: "people-ca" | "proxy-ca" = "people-ca") {
    const { folder } = this.access;
    const issuer = { certFile: join(folder, `${ca}.crt`), keyFile: join(folder, `${ca}.key`) };
    return certificate(folder, randomUUID(), "DNS:client", issuer, subject);
  }

  get env(): Record<string, string> {
    const { folder } = this.access;
    return {
      KUBECONFIG: this.kubeconfig,
      KUBECACHEDIR: join(folder, "cache"),
      HELM_CACHE_HOME: folder,
      HELM_CONFIG_HOME: folder,
    };
  }

  kubectl(args: readonly string[], input?: string): Promise<string> {
    return succeed(this.access.tools.kubectl, args, { env: this.env, input });
  }

  tryKubectl(args: readonly string[], input?: string) {
    return run(this.access.tools.kubectl, args, { env: this.env, input });
  }

  helm(args: readonly string[]): Promise<string> {
    return succeed(this.access.tools.helm, args, { env: this.env });
  }

  apply(namespace: string, ...objects: object[]): Promise<string> {
    return this.kubectl(
      ["-n", namespace, "apply", "-f", "-"],
      JSON.stringify({ apiVersion: "v1", kind: "List", items: objects }),
    );
  }

  /** Cheaper than kubectl, for polling and set-up. */
  async api(method: "GET" | "POST" | "PATCH" | "DELETE", path: string, body?: object) {
    const { server, token, folder } = this.access;
    this.agent ??= new Agent({ connect: { ca: readFileSync(join(folder, "apiserver.crt")) } });
    const headers = {
      authorization: `Bearer ${token}`,
      "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json",
    };
    const response = await request(server + path, {
      method,
      headers,
      body: body && JSON.stringify(body),
      dispatcher: this.agent,
    });
    const text = await response.body.text();
    return { status: response.statusCode, text, body: text.startsWith("{") ? JSON.parse(text) : undefined };
  }

  async namespace(labels: Record<string, string> = {}): Promise<string> {
    return (await this.api("POST", "/api/v1/namespaces", { metadata: { generateName: "test-", labels } })).body.metadata
      .name;
  }

  async get(namespace: string, name: string, plural = "webhookendpoints") {
    return (await this.api("GET", `/apis/hookferry.dev/v1/${namespace && `namespaces/${namespace}/`}${plural}/${name}`))
      .body;
  }

  async secretValue(namespace: string, name: string, key = "secret"): Promise<string> {
    const { body } = await this.api("GET", `/api/v1/namespaces/${namespace}/secrets/${name}`);
    return Buffer.from(body.data[key], "base64").toString();
  }

  async mint(namespace: string, account: string, audiences = ["hookferry"]): Promise<string> {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${account}/token`;
    return (await this.api("POST", path, { spec: { audiences, expirationSeconds: 86_400 } })).body.status.token;
  }

  /** A token of a ServiceAccount named `role`, bound to that one of Hookferry's roles in `namespace`, or everywhere. */
  async token(
    namespace: string,
    role: "publisher" | "viewer" | "editor",
    scope: "namespace" | "cluster" = "namespace",
  ): Promise<string> {
    await this.api("POST", `/api/v1/namespaces/${namespace}/serviceaccounts`, { metadata: { name: role } });
    const bindings = scope === "cluster" ? "clusterrolebindings" : `namespaces/${namespace}/rolebindings`;
    await this.api("POST", `/apis/rbac.authorization.k8s.io/v1/${bindings}`, {
      metadata: { name: `${namespace}-${role}` },
      roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: `hookferry-${role}` },
      subjects: [{ kind: "ServiceAccount", namespace, name: role }],
    });
    const [verb, subresource] = role === "publisher" ? ["create", "events"] : ["get", "deliveries"];
    const resourceAttributes = {
      namespace: scope === "cluster" ? "" : namespace,
      group: "hookferry.dev",
      resource: "webhookendpoints",
      verb,
      subresource,
    };
    const spec = { user: `system:serviceaccount:${namespace}:${role}`, resourceAttributes };
    await until(
      "the binding",
      async () =>
        (await this.api("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", { spec })).body.status.allowed,
    );
    return this.mint(namespace, role);
  }

  /** Installs the chart, and resolves to a kubeconfig with its ServiceAccount's token and nothing more. */
  async installHookferry(...flags: string[]): Promise<string> {
    await this.helm(["install", "hookferry", "charts/hookferry", "-n", "hookferry", "--create-namespace", ...flags]);
    await this.kubectl(["wait", "--for=condition=Established", "-f", "crds/"]);
    return this.writeKubeconfig(await this.mint("hookferry", "hookferry", []));
  }
}
