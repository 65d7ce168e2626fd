import { didYouMean } from "../../../core/formats/nearest.js";
import { quote } from "../../../core/formats/text.js";
import { endpointKey, splitKey } from "../../../core/model/delivery.js";
import { Problem } from "../../../core/runtime/problem.js";
import type { Kind } from "../../../resources/kinds.js";
import type { Resource } from "../../../resources/object.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import { knownParameters, pageOf } from "../parameters.js";
import * as api from "../schemas.js";

export interface Described {
  has(key: string): boolean;
  keysIn(namespace: string): string[];
  resource(key: string): Resource | undefined;
  describe(keys: readonly string[]): Promise<Resource[]>;
}

export function namesIn(resources: Described, namespace: string): string[] {
  return resources.keysIn(namespace).map((key) => splitKey(key).name);
}

/** Those of the namespace that the caller may know of. */
export function visibleKeys(resources: Described, { only }: Pick<Call, "only">, namespace: string): string[] {
  return resources.keysIn(namespace).filter((key) => only?.includes(splitKey(key).name) ?? true);
}

const SEARCHED = ["url", "description", "customer", "id", "displayName", "type", "preset"];

export function mentions(resource: Resource | undefined, search: string | undefined): boolean {
  if (search === undefined) return true;
  const spec = (resource?.spec ?? {}) as Readonly<Record<string, unknown>>;
  const wanted = search.toLowerCase();
  return [resource?.metadata.name, ...SEARCHED.map((field) => spec[field])].some(
    (text) => typeof text === "string" && text.toLowerCase().includes(wanted),
  );
}

/** The two routes that give a kind's resources with their status, under a `path` such as `/sources`. */
export function resourceRoutes(
  path: string,
  { kind, plural, status }: Kind,
  resources: Described,
  inCluster = false,
): ApiRoute[] {
  const one = api.resourceWith(status);
  const short = kind.replace("Webhook", "");
  return [
    {
      method: "GET",
      path,
      needs: { verb: "list", resource: plural },
      inCluster,
      about: (_call, namespace) => ({ some: namesIn(resources, namespace) }),
      doc: {
        id: `list${short}Resources`,
        summary: `Every ${kind}, with its status.`,
        query: api.resourcesQuery,
        answer: api.listOf(one),
      },
      handle: async (call, namespace) => {
        const { search, ...paging } = knownParameters(api.resourcesQuery, call);
        const keys = visibleKeys(resources, call, namespace).filter((key) => mentions(resources.resource(key), search));
        const page = pageOf(keys, paging);
        return json(200, { ...page, items: await resources.describe(page.items) });
      },
    },
    {
      method: "GET",
      path: `${path}/:name`,
      needs: { verb: "get", resource: plural },
      inCluster,
      doc: { id: `get${short}`, summary: `One ${kind}, with its status.`, answer: one },
      handle: async ({ params: { name = "" }, only }, namespace) => {
        const key = endpointKey(namespace, name);
        if (resources.has(key)) return json(200, (await resources.describe([key]))[0]);
        const names = only ? [] : namesIn(resources, namespace);
        throw new Problem(404, `there is no ${kind} ${quote(name)} here${didYouMean(name, names)}`);
      },
    },
  ];
}
