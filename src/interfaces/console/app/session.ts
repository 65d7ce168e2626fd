import { type Child, h } from "../../web/dom.js";
import { Trouble } from "../../web/live.js";

export type Query = Readonly<Record<string, string | undefined>>;

export class ApiError extends Trouble {
  override readonly advice: Child;

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
    this.advice = (status === 401 || status === 403) && [" ", h("a", { href: "#/" }, "Enter a token")];
  }
}

function search(query: Query): string {
  const text = String(
    new URLSearchParams(Object.entries(query).filter((pair): pair is [string, string] => Boolean(pair[1]))),
  );
  return text && `?${text}`;
}

/** It lasts as long as the tab, and is never put in a URL. */
export const token = {
  get: (): string => sessionStorage.getItem("token") ?? "",
  set: (value: string): void => sessionStorage.setItem("token", value),
};

/** A namespace, or with "" the cluster: its pages and its API. */
export class Scope {
  private readonly root: string;

  constructor(readonly namespace: string) {
    this.root = namespace ? `/namespaces/${encodeURIComponent(namespace)}` : "/cluster";
  }

  href(steps: readonly string[], query: Query = {}): string {
    return `#${this.path(steps, query)}`;
  }

  async text(method: "GET" | "POST" | "DELETE", steps: readonly string[], query: Query = {}): Promise<string> {
    const headers: Record<string, string> = token.get() ? { authorization: `Bearer ${token.get()}` } : {};
    const response = await fetch(`/v1${this.path(steps, query)}`, { method, headers, cache: "no-store" }).catch(() => {
      throw new ApiError(0, "Hookferry cannot be reached. Is the port-forward still running?");
    });
    if (response.ok) return response.text();
    const { detail = `The server answered ${response.status}.` } = (await response.json().catch(() => ({}))) as {
      detail?: string;
    };
    throw new ApiError(response.status, detail);
  }

  async get<T>(steps: readonly string[], query?: Query): Promise<T> {
    return JSON.parse(await this.text("GET", steps, query)) as T;
  }

  async post<T>(steps: readonly string[], query?: Query): Promise<T> {
    return JSON.parse(await this.text("POST", steps, query)) as T;
  }

  private path(steps: readonly string[], query: Query): string {
    return `${this.root}/${steps.map(encodeURIComponent).join("/")}${search(query)}`;
  }
}
