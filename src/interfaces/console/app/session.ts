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
    this.advice = (status === 401 || (status === 403 && !commandKey())) &&
      !message.includes("hookferry console") && [" ", h("a", { href: "#/" }, "Enter a token")];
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

/** Set under `hookferry console`. It is worthless once that command ends, so it can be kept where other tabs find it. */
export const commandKey = (): string | null => localStorage.getItem("key");

/** Trades what the command's link holds for its key. If that fails, the page's first request says what to do. */
export async function signIn(code: string): Promise<void> {
  const response = await fetch("/console/session", {
    method: "POST",
    headers: { authorization: `Bearer ${code}` },
  }).catch(() => {});
  if (response?.ok) localStorage.setItem("key", ((await response.json()) as { key: string }).key);
}

export async function callApi(method: "GET" | "POST" | "DELETE", path: string): Promise<string> {
  const bearer = token.get() || commandKey();
  const headers: Record<string, string> = bearer ? { authorization: `Bearer ${bearer}` } : {};
  const response = await fetch(`/v1${path}`, { method, headers, cache: "no-store" }).catch(() => {
    throw new ApiError(
      0,
      `Hookferry cannot be reached. Is ${commandKey() ? '"hookferry console"' : "the port-forward"} still running?`,
    );
  });
  if (response.ok) return response.text();
  const { detail, message } = (await response.json().catch(() => ({}))) as { detail?: string; message?: string };
  throw new ApiError(response.status, detail ?? message ?? `The server answered ${response.status}.`);
}

/** A namespace, or with "" the cluster: its pages and its API. */
export class Scope {
  private readonly root: string;

  constructor(readonly namespace: string) {
    this.root = namespace ? `/namespaces/${encodeURIComponent(namespace)}` : "/cluster";
  }

  href(steps: readonly string[], query: Query = {}): string {
    return `#${this.path(steps, query)}`;
  }

  text(method: "GET" | "POST" | "DELETE", steps: readonly string[], query: Query = {}): Promise<string> {
    return callApi(method, this.path(steps, query));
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
