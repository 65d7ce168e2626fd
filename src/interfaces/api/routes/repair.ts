import type { EndpointController } from "../../../controller/endpoints/controller.js";
import type { EndpointKey } from "../../../core/model/delivery.js";
import { badField, Problem } from "../../../core/runtime/problem.js";
import type { Sink } from "../../../ingest/sink/sink.js";
import { testSubmission } from "../../../ingest/sink/test-event.js";
import type { Repair } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import { bodyFields, parameters } from "../parameters.js";
import * as api from "../schemas.js";
import { DELIVERIES, endpointOfDelivery, namedDelivery } from "./deliveries.js";
import { namedEndpoint } from "./endpoints.js";

export interface RepairOptions {
  readonly store: Store;
  readonly endpoints: EndpointController;
  readonly sink: Sink;
  readonly wake: (key: EndpointKey) => void;
}

const REPAIR = {
  needs: { verb: "update", ...DELIVERIES },
  inCluster: true,
  method: "POST",
} as const;

function oneRoute(action: Repair, summary: string, { store, endpoints, wake }: RepairOptions): ApiRoute {
  return {
    ...REPAIR,
    path: `/deliveries/:id/${action}`,
    about: endpointOfDelivery(store),
    doc: { id: `${action}Delivery`, summary, query: api.repairQuery, answer: api.repaired },
    handle: async (call, namespace) => {
      const { dryRun } = parameters(api.repairQuery, call, await bodyFields(call));
      const { endpoint, seq, state, isCall, event } = await namedDelivery(store, call, namespace);
      if (isCall) throw new Problem(409, "this is a synchronous call, which is neither replayed nor cancelled");
      if (action === "replay" && event.context?.erased) throw new Problem(409, "its event has been erased");
      if (action === "replay" && !endpoints.has(endpoint))
        throw new Problem(409, "its endpoint has been deleted; apply that again first");
      const count = await store.repairOne(action, endpoint, seq, Date.now(), dryRun);
      if (count === 0)
        throw new Problem(
          409,
          action === "replay"
            ? "the delivery is still pending"
            : `the delivery is not pending${state === "pending" ? " any more" : `, but ${state}`}`,
        );
      wake(endpoint);
      return json(200, { count } satisfies api.Repaired);
    },
  };
}

function testRoute({ endpoints, sink }: RepairOptions): ApiRoute {
  return {
    ...REPAIR,
    path: "/endpoints/:name/test",
    doc: {
      id: "testEndpoint",
      summary: "Sends a test event to this endpoint alone.",
      query: api.testRequest.pick({ type: true }),
      body: api.testRequest,
      status: 202,
      answer: api.testQueued,
    },
    handle: async (call, namespace) => {
      const key = namedEndpoint(endpoints, call, namespace);
      const fields = await bodyFields(call);
      const unknown = fields?.names().find((name) => !Object.hasOwn(api.testRequest.shape, name));
      if (fields && unknown !== undefined)
        throw badField(fields.label(unknown), "unknown field; a test has type and data");
      const inQuery = parameters(api.testRequest.pick({ type: true }), call).type;
      const type = fields?.text("type") || inQuery;
      if (inQuery && inQuery !== type) throw badField("type", "is given twice");
      const test = testSubmission(
        key,
        {
          type,
          typeField: "type",
          data: fields?.raw("data"),
          batched: endpoints.all().get(key)?.spec?.batch !== undefined,
          customer: endpoints.all().get(key)?.subscription?.customer,
        },
        sink.catalogue,
      );
      sink.rate.take(namespace, 1);
      const [receipt] = await sink.submit([test]);
      const deliveryId = receipt?.queued[0]?.delivery.id;
      if (!deliveryId) throw new Problem(409, "the endpoint is at --max-backlog, so the test was stored as failed");
      return json(202, { eventId: test.event.id, deliveryId } satisfies api.TestQueued);
    },
  };
}

function resumeRoute({ store, endpoints, wake }: RepairOptions): ApiRoute {
  return {
    ...REPAIR,
    path: "/endpoints/:name/resume",
    doc: { id: "resumeEndpoint", summary: "Enables a disabled endpoint, and sends what waits.", answer: api.resumed },
    handle: async (call, namespace) => {
      const key = namedEndpoint(endpoints, call, namespace);
      const [record] = await store.endpoints([key]);
      if (record?.activity.disabled === undefined) throw new Problem(409, "the endpoint is not disabled");
      await store.resume(key);
      wake(key);
      endpoints.report(key, "urgent");
      return json(200, { pending: record.counts.pending } satisfies api.Resumed);
    },
  };
}

export function repairRoutes(options: RepairOptions): ApiRoute[] {
  return [
    oneRoute("replay", "Sends a finished delivery again, with its id. A batch goes as a whole.", options),
    oneRoute("cancel", "Gives up a pending delivery. A sealed batch ends as a whole.", options),
    testRoute(options),
    resumeRoute(options),
  ];
}
