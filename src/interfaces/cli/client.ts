import { type Command, Option } from "commander";
import type { KubeTarget } from "../../controller/cluster/kubernetes/credentials.js";
import { messageOf, UserError } from "../../core/runtime/errors.js";
import type { Method } from "../api/http/router.js";
import { namespace } from "./flag-values.js";
import { checked } from "./options.js";
import { type OutputOptions, outputOption } from "./output.js";

export interface ClientOptions extends KubeTarget, OutputOptions {
  readonly namespace?: string;
  readonly server: string;
  readonly token?: string;
  readonly serviceAccount?: string;
  readonly cluster?: boolean;
}

export interface CallOptions {
  readonly query?: Readonly<Record<string, string | number | boolean | undefined>>;
  readonly body?: Buffer | string;
  readonly contentType?: string;
}

interface Page {
  items: unknown[];
  continue?: string;
  warnings?: string[];
}

export const PAGE = 1000;

/** Hookferry answered, and said no. */
export class Refusal extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const CLUSTER_OPTION = ["--cluster", "work on cluster endpoints, and on the events of cluster watches"] as const;

function serverUrl(text: string): string {
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw new Error("expected a URL such as http://127.0.0.1:8080");
  return text.replace(/\/+$/, "");
}

/** A command that talks to a running Hookferry. */
export function clientCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .option(
      "-n, --namespace <name>",
      "namespace (default: the kubeconfig context's if one is used, else default)",
      checked(namespace),
    )
    .addOption(
      new Option("--server <url>", "Hookferry's HTTP API")
        .env("HOOKFERRY_SERVER")
        .argParser(checked(serverUrl))
        .default("http://127.0.0.1:8080"),
    )
    .addOption(new Option("--token <token>", "bearer token").env("HOOKFERRY_TOKEN"))
    .option("--service-account <name>", "mint a token for this ServiceAccount (or namespace/name) with your kubeconfig")
    .option("--kubeconfig <file>", "kubeconfig to use")
    .option("--context <name>", "kubeconfig context to use")
    .addOption(outputOption());
}

/** Calls the routes of one namespace, or with "" those of the cluster. */
export class Client {
  private constructor(
    private readonly server: string,
    readonly namespace: string,
    private readonly token: string | undefined,
  ) {}

  static async connect(options: ClientOptions): Promise<Client> {
    const { server, serviceAccount, kubeconfig, context } = options;
    const token = options.token?.trim();
    if (token && !/^[!-~]+$/.test(token)) throw new UserError("--token must be one word of ASCII");
    if (!serviceAccount && !kubeconfig && !context)
      return new Client(server, options.cluster ? "" : (options.namespace ?? "default"), token);
    const { withKubernetes, mintToken } = await import("./kubernetes.js");
    return withKubernetes(
      options,
      async (api, chosen) =>
        new Client(
          server,
          options.cluster ? "" : chosen,
          serviceAccount ? await mintToken(api, chosen, serviceAccount) : token,
        ),
    );
  }

  get place(): string {
    return this.namespace ? `namespace "${this.namespace}"` : "the cluster";
  }

  async call<T>(method: Method, path: string, options?: CallOptions): Promise<T> {
    return (await this.exchange(method, path, options)).answer as T;
  }

  /** Follows `continue` until it has `limit` items. */
  async list<T extends Page>(path: string, query: CallOptions["query"], limit: number): Promise<T> {
    const all: Page = { items: [] };
    do {
      const page = await this.call<Page>("GET", path, {
        query: { ...query, limit: Math.min(PAGE, limit - all.items.length), continue: all.continue },
      });
      all.items.push(...page.items);
      all.continue = page.continue;
      all.warnings ??= page.warnings;
    } while (all.continue && all.items.length < limit);
    return all as T;
  }

  /** The answer's JSON as it was written, big integers and all. */
  async text(method: Method, path: string, options?: CallOptions): Promise<string> {
    return (await this.exchange(method, path, options)).text;
  }

  private async exchange(
    method: Method,
    path: string,
    { query = {}, body, contentType }: CallOptions = {},
  ): Promise<{ readonly text: string; readonly answer: object }> {
    const { request } = await import("undici");
    const given = Object.entries(query).flatMap(([name, value]): [string, string][] =>
      value === undefined ? [] : [[name, String(value)]],
    );
    const url = `${this.server}/v1/${this.namespace ? `namespaces/${this.namespace}` : "cluster"}${path}?${new URLSearchParams(given)}`;
    const headers = { authorization: this.token && `Bearer ${this.token}`, "content-type": contentType };
    const response = await request(url, { method, headers, body, headersTimeout: 60_000 }).catch((error: unknown) => {
      throw new UserError(
        `cannot reach Hookferry at ${this.server} (${messageOf(error)}).\n` +
          "Give its address with --server, or forward it: kubectl -n hookferry port-forward service/hookferry 8080",
      );
    });
    const text = await response.body.text().catch(() => {
      throw new UserError(`Hookferry at ${this.server} broke its answer off`);
    });
    const answer = await Promise.resolve(text)
      .then((json) => JSON.parse(json) as { detail?: string } | null)
      .catch(() => undefined);
    if (response.statusCode < 300 && answer) return { text, answer };
    const advice = response.statusCode === 401 ? "\nGive --token, or --service-account to have one made." : "";
    throw new Refusal(
      response.statusCode,
      `${answer?.detail ?? `${this.server} does not answer as Hookferry does`} (HTTP ${response.statusCode})${advice}`,
    );
  }
}
