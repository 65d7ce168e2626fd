import { didYouMean } from "../../../core/formats/nearest.js";
import { quote } from "../../../core/formats/text.js";
import { endpointKey, splitKey } from "../../../core/model/delivery.js";
import { Problem } from "../../../core/runtime/problem.js";
import type { Kind } from "../../../resources/kinds.js";
import type { Resource } from "../../../resources/object.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import * as api from "../schemas.js";

export interface Described {
  has(key: string): boolean;
  keysIn(namespace: string): string[];
  describe(keys: readonly string[]): Promise<Resource[]>;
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
      doc: { id: `list${short}Resources`, summary: `Every ${kind}, with its status.`, answer: api.listOf(one) },
      handle: async (_call, namespace) => json(200, { items: await resources.describe(resources.keysIn(namespace)) }),
    },
    {
      method: "GET",
      path: `${path}/:name`,
      needs: { verb: "get", resource: plural },
      inCluster,
      doc: { id: `get${short}`, summary: `One ${kind}, with its status.`, answer: one },
      handle: async ({ params: { name = "" } }, namespace) => {
        const key = endpointKey(namespace, name);
        if (resources.has(key)) return json(200, (await resources.describe([key]))[0]);
        const names = resources.keysIn(namespace).map((each) => splitKey(each).name);
        throw new Problem(404, `there is no ${kind} ${quote(name)} here${didYouMean(name, names)}`);
      },
    },
  ];
}
