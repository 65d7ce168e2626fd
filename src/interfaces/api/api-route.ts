import type { z } from "zod";
import type { Access } from "../../controller/cluster/cluster.js";
import { didYouMean } from "../../core/formats/nearest.js";
import { quote } from "../../core/formats/text.js";
import { badField, Problem, tryLater } from "../../core/runtime/problem.js";
import { NAMESPACE_NAME } from "../../resources/fields.js";
import { type Authorizer, type Names, refusal } from "./access.js";
import type { Reply } from "./http/exchange.js";
import type { Call, Route } from "./http/router.js";
import { parameterNames } from "./parameters.js";

/** A route under `/v1/namespaces/{ns}`. Nothing reaches `handle` without the access that it `needs`. */
export interface ApiRoute extends Pick<Route, "method" | "path"> {
  readonly needs: Omit<Access, "namespace" | "name">;
  /** It is under `/v1/cluster` too, for cluster endpoints, where `handle` gets "" for a namespace. */
  readonly inCluster?: boolean;
  /** For a caller who is allowed only some resources by name. A route with `:name` in its path is about that one. */
  readonly about?: (call: Call, namespace: string) => Names | Promise<Names>;
  readonly doc: {
    readonly id: string;
    readonly summary: string;
    readonly query?: z.ZodType;
    readonly body?: z.ZodType;
    readonly status?: number;
    readonly answer: z.ZodType;
  };
  readonly handle: (call: Call, namespace: string) => Promise<Reply>;
}

export interface Gate {
  readonly authorizer: Authorizer;
  /** Empty means all. */
  readonly namespaces: readonly string[];
  readonly synced: () => boolean;
}

/** An event matched against half of the endpoints would be lost to the other half. */
export function requireSynced(synced: () => boolean): void {
  if (!synced()) throw tryLater(503, "Hookferry is starting, and has not read all resources yet");
}

function named({ params: { name } }: Call): Names {
  return { all: name === undefined ? [] : [name] };
}

/** Resolves to the call as the route is to see it. */
async function admit(call: Call, access: Access, { about = named }: ApiRoute, gate: Gate): Promise<Call> {
  const { authorizer, namespaces, synced } = gate;
  const decision = await authorizer.decide(call, access);
  if (decision.kind === "unauthenticated" || decision.kind === "unavailable") throw refusal(decision);
  const only =
    decision.kind === "forbidden" &&
    (await authorizer.byName(call, access, await about(call, access.namespace), refusal(decision)));
  if (namespaces.length > 0 && !namespaces.includes(access.namespace)) {
    const what = access.namespace ? `namespace "${access.namespace}"` : "cluster endpoints";
    throw new Problem(404, `this Hookferry does not watch ${what} (--watch-namespace, chart value watchNamespaces)`);
  }
  requireSynced(synced);
  return only ? { ...call, only } : call;
}

/** A route that chooses things refuses a parameter that it does not know. The others, such as publishing, go on, and say so. */
function sayingWhatIsIgnored({ doc, handle }: ApiRoute): ApiRoute["handle"] {
  const known = parameterNames(doc.query);
  return (call, namespace) => {
    const stray = call.query.size > 0 ? [...call.query.keys()].find((name) => !known.includes(name)) : undefined;
    if (stray === undefined) return handle(call, namespace);
    const text = `the parameter ${encodeURIComponent(stray.slice(0, 64).replace(/\p{Cs}/gu, ""))} is unknown, and was ignored${didYouMean(stray, known)}`;
    const warning = `299 - ${JSON.stringify(text)}`;
    return handle(call, namespace).then((reply) => ({ ...reply, headers: { ...reply.headers, warning } }));
  };
}

export function guarded(route: ApiRoute, gate: Gate): Route[] {
  const { method, path, needs, inCluster } = route;
  const handle = sayingWhatIsIgnored(route);
  const inNamespace: Route = {
    method,
    path: `/v1/namespaces/:ns${path}`,
    handle: async (call) => {
      const namespace = call.params.ns ?? "";
      if (!NAMESPACE_NAME.test(namespace)) throw badField("namespace", `${quote(namespace)} is not a namespace name`);
      const access = { namespace, verb: needs.verb, resource: needs.resource, subresource: needs.subresource };
      return handle(await admit(call, access, route, gate), namespace);
    },
  };
  const clusterWide: Route = {
    method,
    path: `/v1/cluster${path}`,
    handle: async (call) => {
      const access = { namespace: "", ...needs, resource: `cluster${needs.resource}` };
      return handle(await admit(call, access, route, gate), "");
    },
  };
  return inCluster ? [inNamespace, clusterWide] : [inNamespace];
}
