import { splitKey } from "../../../core/model/delivery.js";
import { MOST_SEARCHED, refusal } from "../access.js";
import { type Gate, requireSynced } from "../api-route.js";
import { json } from "../http/exchange.js";
import type { Route } from "../http/router.js";
import type * as api from "../schemas.js";
import { warningsOf } from "../selection.js";

export const NAMESPACES_PATH = "/v1/namespaces";

/** The namespaces that have any of `kinds`, and in which the caller may list endpoints. */
export function namespacesRoute(
  { authorizer, namespaces, synced }: Gate,
  kinds: readonly { all(): ReadonlyMap<string, unknown> }[],
): Route {
  const listing = (namespace: string, resource = "webhookendpoints") =>
    ({ namespace, verb: "list", resource }) as const;
  return {
    method: "GET",
    path: NAMESPACES_PATH,
    handle: async (call) => {
      const everywhere = await authorizer.decide(call, listing(""));
      if (everywhere.kind === "unauthenticated" || everywhere.kind === "unavailable") throw refusal(everywhere);
      requireSynced(synced);
      const used = new Set(namespaces);
      for (const kind of kinds) for (const key of kind.all().keys()) used.add(splitKey(key).namespace);
      used.delete("");
      const all = [...used].sort();
      const searched = everywhere.kind === "allowed" ? undefined : all.slice(0, MOST_SEARCHED);
      const allowed =
        searched &&
        (await authorizer.search(
          call,
          searched.map((each) => listing(each)),
        ));
      const cluster = await authorizer.decide(call, listing("", "clusterwebhookendpoints"));
      const cut = searched && searched.length < all.length;
      return json(200, {
        items: all.filter((_, i) => !allowed || allowed[i]).map((name) => ({ name })),
        cluster: namespaces.length === 0 && cluster.kind === "allowed",
        ...warningsOf(cut ? [`only the first ${MOST_SEARCHED} namespaces were checked against your rights`] : []),
      } satisfies api.Namespaces);
    },
  };
}
