import type { EndpointController } from "../../../controller/endpoints/controller.js";
import { didYouMean } from "../../../core/formats/nearest.js";
import { quote } from "../../../core/formats/text.js";
import { type EndpointKey, endpointKey, splitKey } from "../../../core/model/delivery.js";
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
import { visibleKeys } from "./resources.js";

export interface EndpointRouteOptions {
  readonly endpoints: EndpointController;
  readonly calls: Calls;
  readonly sink: Sink;
  readonly store: Store;
}

export function noSuchEndpoint(controller: EndpointController, call: Call, name: string, namespace: string): string {
  const names = visibleKeys(controller, call, namespace).map((key) => splitKey(key).name);
  const what = namespace ? `endpoint ${quote(name)} in namespace "${namespace}"` : `cluster endpoint ${quote(name)}`;
  return `there is no ${what}${didYouMean(name, names)}`;
}

export function existingEndpoint(
  controller: EndpointController,
  call: Call,
  name: string,
  namespace: string,
): EndpointKey {
  const key = endpointKey(namespace, name);
  if (controller.has(key)) return key;
  throw new Problem(404, noSuchEndpoint(controller, call, name, namespace));
}

/** The endpoint that a route's `:name` stands for. */
export function namedEndpoint(controller: EndpointController, call: Call, namespace: string): EndpointKey {
  return existingEndpoint(controller, call, call.params.name ?? "", namespace);
}

export function endpointRoutes(options: EndpointRouteOptions): ApiRoute[] {
  const { endpoints, calls, sink } = options;
  return [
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
