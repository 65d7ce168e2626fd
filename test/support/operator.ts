import { request } from "undici";
import { Child, HOOKFERRY } from "./process.js";
import { until } from "./wait.js";

export const ALLOW_LOOPBACK = ["--allow-http", "--allow-network", "127.0.0.1/32"];

export interface CallOptions {
  readonly method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD" | "OPTIONS";
  readonly body?: unknown;
  readonly headers?: Record<string, string>;
  readonly token?: string;
}

/** The built operator as a process of its own, on free loopback ports. It can be stopped and started again. */
export class Operator {
  child!: Child;
  api = "";
  probes = "";
  sources = "";
  portal = "";
  aggregated = "";
  /** Sent unless a call names another. */
  token: string | undefined;
  /** Another release's, in place of this one. */
  program = HOOKFERRY;
  private earlierLogs = "";

  constructor(
    public args: readonly string[],
    private readonly env: Record<string, string | undefined> = {},
    /** A command that ends by running its last arguments. */
    private readonly launcher: readonly string[] = [],
  ) {}

  get logs(): string {
    return this.earlierLogs + (this.child?.output ?? "");
  }

  get logLines() {
    return this.logs
      .split("\n")
      .filter((line) => line.startsWith("{") && line.endsWith("}"))
      .map((line) => JSON.parse(line));
  }

  async launch(): Promise<this> {
    this.earlierLogs = this.logs;
    const portal = this.program === HOOKFERRY ? ["--portal-listen"] : [];
    const ports = ["--listen", "--probe-listen", "--source-listen", ...portal].flatMap((flag) => [flag, "127.0.0.1:0"]);
    const [command, ...args] = [...this.launcher, process.execPath, this.program, "run", ...ports, ...this.args];
    this.child = new Child(command, args, { env: this.env });
    const {
      api,
      probes,
      sources,
      portal: portalUrl,
      aggregated,
    } = JSON.parse(await this.child.line(/"msg":"listening"/));
    Object.assign(this, { api, probes, sources, portal: portalUrl, aggregated });
    return this;
  }

  async start(): Promise<this> {
    await this.launch();
    await this.child.until("the operator to be ready", async () => (await this.probe("/readyz")).status === 200);
    return this;
  }

  stop(signal?: NodeJS.Signals): Promise<number | null> | undefined {
    return this.child?.stop(signal);
  }

  async restart(signal?: NodeJS.Signals): Promise<void> {
    await this.stop(signal);
    await this.start();
  }

  async probe(path: string) {
    const response = await request(this.probes + path);
    return { status: response.statusCode, text: await response.body.text() };
  }

  async call(
    path: string,
    { body, method = body === undefined ? "GET" : "POST", headers, token = this.token }: CallOptions = {},
  ) {
    const response = await request((path.startsWith("/v1/sources/") ? this.sources : this.api) + path, {
      method,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
      body: typeof body === "string" || Buffer.isBuffer(body) || body === undefined ? body : JSON.stringify(body),
    });
    const text = await response.body.text();
    const isJson = method !== "HEAD" && String(response.headers["content-type"]).includes("json");
    return {
      status: response.statusCode,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
  }

  /** Publishes, and fails unless the answer is 202. */
  async publish(namespace: string, body: unknown, options?: CallOptions) {
    const answer = await this.call(`/v1/namespaces/${namespace}/events`, { ...options, body });
    if (answer.status !== 202) throw new Error(`publishing gave ${answer.status}: ${answer.text}`);
    return answer.body;
  }

  /** An endpoint has no status until its key has been generated, so this waits for that. */
  status(namespace: string, name: string) {
    return until(
      `a status for ${name}`,
      async () => (await this.call(`/v1/namespaces/${namespace}/endpoints/${name}`)).body.status,
    );
  }
}
