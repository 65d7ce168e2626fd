import type { EndpointController } from "../../../controller/endpoints/controller.js";
import { conditionsOf } from "../../../controller/status/conditions.js";
import { quote } from "../../../core/formats/text.js";
import { isoTime } from "../../../core/formats/time.js";
import { endpointKey, splitKey } from "../../../core/model/delivery.js";
import { Problem } from "../../../core/runtime/problem.js";
import type { DeliveryDetail } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import { fromToken, parameters, toToken } from "../parameters.js";
import * as api from "../schemas.js";
import { listOf, readSelection, selectionWarnings, warningsOf } from "../selection.js";
import { attemptView, deliveryView } from "../views.js";
import { chosenEndpoints } from "./endpoint-list.js";
import { noSuchEndpoint } from "./endpoints.js";

export interface LogOptions {
  readonly store: Store;
  readonly endpoints: EndpointController;
}

export const DELIVERIES = { resource: "webhookendpoints", subresource: "deliveries" } as const;

/** The same answer for another namespace's id as for one that never was. */
export function notFound(what: string, id: string, namespace: string): Problem {
  return new Problem(
    404,
    `there is no ${what} ${quote(id)} ${namespace ? `in namespace "${namespace}"` : "of a cluster endpoint"}; it may have been pruned`,
  );
}

function findDelivery(
  store: Store,
  { params: { id = "" } }: Call,
  namespace: string,
): Promise<DeliveryDetail | undefined> {
  return /^[0-9a-f-]{36}$/i.test(id) ? store.delivery(namespace, id.toLowerCase()) : Promise.resolve(undefined);
}

export async function namedDelivery(store: Store, call: Call, namespace: string): Promise<DeliveryDetail> {
  const delivery = await findDelivery(store, call, namespace);
  if (!delivery) throw notFound("delivery", call.params.id ?? "", namespace);
  return delivery;
}

/** With `some`, a refusal does not name the endpoint, and so is the same as for a delivery that never was. */
export function endpointOfDelivery(store: Store): ApiRoute["about"] {
  return async (call, namespace) => {
    const delivery = await findDelivery(store, call, namespace);
    return { some: delivery ? [splitKey(delivery.endpoint).name] : [] };
  };
}

async function whyWaiting(
  { endpoints, store }: LogOptions,
  { endpoint: key, state, dueAt, batchId, attempts }: DeliveryDetail,
): Promise<string | undefined> {
  if (state !== "pending") return undefined;
  const [resource] = await endpoints.describe([key]);
  if (!resource)
    return "The endpoint has been deleted. Unless it is applied again within its grace, this delivery is cancelled.";
  const held = conditionsOf(resource.status).find(
    ({ type, status, reason }) =>
      status === "False" && (type === "Ready" || ["Suspended", "Disabled", "CircuitOpen"].includes(reason)),
  );
  if (held) return held.message;
  const [{ activity: { holdUntil = 0 } = {} } = {}] = await store.endpoints([key]);
  if (holdUntil > Date.now()) return `The receiver has asked for a pause until ${isoTime(holdUntil)}.`;
  if (endpoints.all().get(key)?.spec?.batch && (!batchId || dueAt === undefined)) return "It goes out with its batch.";
  if (dueAt === undefined) return "It waits for the delivery before it (spec.ordering).";
  return attempts > 0 && dueAt > Date.now() ? "It waits for its next retry." : undefined;
}

/** A deleted endpoint still has its log, so only a name that the store has never seen is a slip. */
async function endpointWarnings(
  { store, endpoints }: LogOptions,
  call: Call,
  namespace: string,
  names: readonly string[] = [],
): Promise<string[]> {
  const absent = names.filter((name) => !endpoints.has(endpointKey(namespace, name)));
  if (absent.length === 0) return [];
  const stored = await store.endpoints(absent.map((name) => endpointKey(namespace, name)));
  return absent
    .filter((name) => !stored.some(({ key }) => key === endpointKey(namespace, name)))
    .map((name) => noSuchEndpoint(endpoints, call, name, namespace));
}

export function logRoutes(options: LogOptions): ApiRoute[] {
  const { store } = options;
  return [
    {
      method: "GET",
      path: "/deliveries",
      about: chosenEndpoints(options.endpoints),
      needs: { verb: "list", ...DELIVERIES },
      inCluster: true,
      doc: {
        id: "listDeliveries",
        summary: "The delivery log, newest first.",
        query: api.logQuery,
        answer: api.deliveries,
      },
      handle: async (call, namespace) => {
        const { continue: token, limit, state, search, ...given } = parameters(api.logQuery, call);
        const selection = readSelection(given, Date.now());
        const names = listOf(given.endpoint, "endpoint");
        const [createdAt, seq = 0] = fromToken(token, 2) ?? [];
        const found = await store.deliveries({
          ...selection,
          namespace,
          endpoints: names ?? call.only,
          state,
          search,
          after: createdAt === undefined ? undefined : { createdAt, seq },
          limit: limit + 1,
        });
        const last = found.length > limit ? found[limit - 1] : undefined;
        return json(200, {
          items: found.slice(0, limit).map(deliveryView),
          continue: last && toToken(last.createdAt, last.seq),
          ...warningsOf([
            ...(await endpointWarnings(options, call, namespace, names)),
            ...(token || call.only ? [] : await selectionWarnings(store, namespace, selection)),
          ]),
        } satisfies api.Deliveries);
      },
    },
    {
      method: "GET",
      path: "/deliveries/:id",
      about: endpointOfDelivery(store),
      needs: { verb: "get", ...DELIVERIES },
      inCluster: true,
      doc: {
        id: "getDelivery",
        summary: "A delivery with its attempts. A batch's id gives its first member.",
        answer: api.deliveryDetail,
      },
      handle: async (call, namespace) => {
        const delivery = await namedDelivery(store, call, namespace);
        const attempts = delivery.attemptLog.map((attempt) => attemptView(attempt, delivery));
        return json(200, {
          ...deliveryView(delivery),
          waiting: await whyWaiting(options, delivery),
          attempts,
        } satisfies api.DeliveryDetail);
      },
    },
  ];
}
