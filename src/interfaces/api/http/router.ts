import type { IncomingMessage, RequestListener } from "node:http";
import FindMyWay from "find-my-way";
import type { Logger } from "pino";
import { messageOf } from "../../../core/runtime/errors.js";
import { Problem, tryLater } from "../../../core/runtime/problem.js";
import { StoreUnavailable } from "../../../store/store.js";
import { type BodyLimits, BodyReader } from "./body.js";
import { problemReply, type Reply, send } from "./exchange.js";

export interface Call {
  readonly request: IncomingMessage;
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly query: URLSearchParams;
  readonly body: () => Promise<Buffer>;
}

export const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] as const;
export type Method = (typeof METHODS)[number];

export interface Route {
  readonly method: Method;
  /** With `:name` for one step, and `*` for the rest. */
  readonly path: string;
  readonly handle: (call: Call) => Promise<Reply>;
}

export interface RouterOptions {
  readonly routes: readonly Route[];
  readonly limits: BodyLimits;
  readonly log: Logger;
  /** Sees every request first, and throws a `Problem` to refuse it. */
  readonly admit?: (request: IncomingMessage) => void;
  /** Shown to someone who asks for a path that is not there. */
  readonly hint: string;
  readonly onRefused?: (status: number, namespace: string | undefined) => void;
}

/** Finds a request's route, and turns whatever that throws into a problem document. */
export function router({ routes, limits, log, admit, hint, onRefused }: RouterOptions): RequestListener {
  const tree = FindMyWay({
    ignoreTrailingSlash: true,
    maxParamLength: 4096,
    querystringParser: (text) => new URLSearchParams(text),
  });
  for (const route of routes) tree.on(route.method, route.path, () => {}, route);

  function unrouted({ url = "", method }: IncomingMessage): Problem {
    const allow = METHODS.filter((other) => tree.find(other, url)).join(", ");
    return allow
      ? new Problem(405, `${method} is not allowed here; use ${allow}`, { headers: { allow } })
      : new Problem(404, `no such route; ${hint}`);
  }

  function toProblem(error: unknown, route: Route | undefined): Problem {
    if (error instanceof Problem) return error;
    if (error instanceof StoreUnavailable) return tryLater(503, error.message, 5000);
    // The route's pattern, not the URL, which may hold a token.
    log.error(
      { route: route?.path, error: error instanceof Error ? error.stack : messageOf(error) },
      "a request failed",
    );
    return new Problem(500, "Hookferry failed on this request; its log has the cause");
  }

  return async (request, response) => {
    const reader = new BodyReader(request, response, limits);
    let route: Route | undefined;
    let namespace: string | undefined;
    let reply: Reply;
    try {
      admit?.(request);
      const found = tree.find((request.method === "HEAD" ? "GET" : request.method) as "GET", request.url ?? "");
      route = found?.store as Route | undefined;
      if (!found || !route) throw unrouted(request);
      namespace = found.params.ns;
      const query = found.searchParams as unknown as URLSearchParams;
      reply = await route.handle({ request, params: found.params, query, body: () => reader.read() });
    } catch (error) {
      reply = problemReply(toProblem(error, route));
      onRefused?.(reply.status, namespace);
    }
    reader.release();
    send(request, response, reply);
  };
}
