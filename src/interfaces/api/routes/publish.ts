import type { Arrival } from "../../../ingest/sink/attributes.js";
import { parsePublication, parseRawEvent } from "../../../ingest/sink/publication.js";
import type { Sink } from "../../../ingest/sink/sink.js";
import { traceContext } from "../../../ingest/sink/trace.js";
import type { Receipt } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import * as api from "../schemas.js";

export const PUBLISH = { verb: "create", resource: "webhookendpoints", subresource: "events" } as const;

function answer({ id, duplicate, deliveries, state }: Receipt): api.Receipt {
  return { id, duplicate, deliveries, state };
}

export function arrival({ request, query }: Call, namespace: string): Arrival {
  return {
    namespace,
    now: Date.now(),
    context: traceContext(request.headers),
    customer: query.get("customer") ?? undefined,
  };
}

export function publishRoutes(sink: Sink): ApiRoute[] {
  return [
    {
      method: "POST",
      path: "/events",
      needs: PUBLISH,
      doc: {
        id: "publish",
        summary: "Stores an event, an array of them, or CloudEvents.",
        query: api.publishQuery,
        body: api.publication,
        status: 202,
        answer: api.receipts,
      },
      handle: async (call, namespace) => {
        sink.rate.check(namespace);
        const publication = parsePublication(call.request.headers, await call.body(), arrival(call, namespace));
        sink.admit(namespace, publication);
        const items = (await sink.store(publication.events)).map(answer);
        return json(202, publication.isArray ? { items } : items[0]);
      },
    },
    {
      method: "POST",
      path: "/events/*",
      needs: PUBLISH,
      doc: {
        id: "publishData",
        summary: "Stores an event whose data is the body, of any content type. The path ends in its type.",
        query: api.eventAttributes,
        body: api.newEvent.shape.data,
        status: 202,
        answer: api.receipt,
      },
      handle: async (call, namespace) => {
        sink.rate.check(namespace);
        const event = parseRawEvent(
          call.params["*"] ?? "",
          call.query,
          call.request.headers,
          await call.body(),
          arrival(call, namespace),
        );
        sink.admit(namespace, { events: [event], isArray: false });
        return json(202, (await sink.store([event])).map(answer)[0]);
      },
    },
  ];
}
