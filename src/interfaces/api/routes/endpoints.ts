import type { EndpointController } from "../../../controller/endpoints/controller.js";
import { didYouMean } from "../../../core/formats/nearest.js";
import { quote } from "../../../core/formats/text.js";
import { isoTime } from "../../../core/formats/time.js";
import { type EndpointKey, endpointKey, splitKey } from "../../../core/model/delivery.js";
import { TRAFFIC_STEP_MS, trafficAt } from "../../../core/model/traffic.js";
import { Problem } from "../../../core/runtime/problem.js";
import type { Calls } from "../../../delivery/calls.js";
import { parsePublication } from "../../../ingest/sink/publication.js";
import type { Sink } from "../../../ingest/sink/sink.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json, jsonText } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import * as api from "../schemas.js";
import { arrival, PUBLISH } from "./publish.js";

export interface EndpointRouteOptions {
  readonly endpoints: EndpointController;
  readonly calls: Calls;
  readonly sink: Sink;
  readonly store: Store;
}

export function noSuchEndpoint(controller: EndpointController, name: string, namespace: string): string {
  const names = controller.keysIn(namespace).map((key) => splitKey(key).name);
  const what = namespace ? `endpoint ${quote(name)} in namespace "${namespace}"` : `cluster endpoint ${quote(name)}`;
  return `there is no ${what}${didYouMean(name, names)}`;
}

export function existingEndpoint(controller: EndpointController, name: string, namespace: string): EndpointKey {
  const key = endpointKey(namespace, name);
  if (controller.has(key)) return key;
  throw new Problem(404, noSuchEndpoint(controller, name, namespace));
}

/** The endpoint that a route's `:name` stands for. */
export function namedEndpoint(controller: EndpointController, { params }: Call, namespace: string): EndpointKey {
  return existingEndpoint(controller, params.name ?? "", namespace);
}

async function traffic({ endpoints, store }: EndpointRouteOptions, namespace: string): Promise<api.Traffic> {
  const now = Date.now();
  const { minute, succeeded: steps } = trafficAt(undefined, now);
  const items = (await store.endpoints(endpoints.keysIn(namespace))).map(({ key, activity }) => {
    const { succeeded, failed } = trafficAt(activity.traffic, now);
    return { endpoint: splitKey(key).name, succeeded: [...succeeded], failed: [...failed] };
  });
  return { start: isoTime((minute + 1 - steps.length) * TRAFFIC_STEP_MS), stepSeconds: TRAFFIC_STEP_MS / 1000, items };
}

export function endpointRoutes(options: EndpointRouteOptions): ApiRoute[] {
  const { endpoints, calls, sink } = options;
  return [
    {
      method: "GET",
      path: "/endpoints",
      needs: { verb: "list", resource: "webhookendpoints" },
      inCluster: true,
      doc: { id: "listEndpoints", summary: "The endpoints, with their status as of now.", answer: api.endpoints },
      handle: async (_call, namespace) => json(200, { items: await endpoints.describe(endpoints.keysIn(namespace)) }),
    },
    {
      method: "GET",
      path: "/endpoints/:name",
      needs: { verb: "get", resource: "webhookendpoints" },
      inCluster: true,
      doc: { id: "getEndpoint", summary: "One endpoint, with its status as of now.", answer: api.endpoint },
      handle: async (call, namespace) =>
        json(200, (await endpoints.describe([namedEndpoint(endpoints, call, namespace)]))[0] ?? null),
    },
    {
      method: "GET",
      path: "/traffic",
      needs: { verb: "list", resource: "webhookendpoints" },
      inCluster: true,
      doc: {
        id: "getTraffic",
        summary: "Each endpoint's attempts in the last hour, by the minute.",
        answer: api.traffic,
      },
      handle: async (_call, namespace) => json(200, await traffic(options, namespace)),
    },
    {
      method: "POST",
      path: "/endpoints/:name/call",
      needs: PUBLISH,
      doc: {
        id: "call",
        summary: "Sends an event now, and answers with the receiver's answer.",
        query: api.publishQuery,
        body: api.newEvent,
        answer: api.callResult,
      },
      handle: async (call, namespace) => {
        const key = namedEndpoint(endpoints, call, namespace);
        const publication = parsePublication(call.request.headers, await call.body(), arrival(call, namespace));
        const [event] = publication.events;
        if (!event || publication.isArray) throw new Problem(400, "a call takes one event, not an array");
        sink.admit(namespace, publication);
        const { body, ...head } = await calls.call(key, event);
        return jsonText(200, `${JSON.stringify(head).slice(0, -1)},"body":${body}}`);
      },
    },
  ];
}
