import { setImmediate as nextTurn } from "node:timers/promises";
import type { EndpointController } from "../../../controller/endpoints/controller.js";
import { readTimeArgument } from "../../../core/formats/time-argument.js";
import type { EndpointKey } from "../../../core/model/delivery.js";
import { badField, Problem } from "../../../core/runtime/problem.js";
import type { Sink } from "../../../ingest/sink/sink.js";
import { testSubmission } from "../../../ingest/sink/test-event.js";
import type { Position, Repair } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import { bodyFields, fromToken, parameters, toToken } from "../parameters.js";
import * as api from "../schemas.js";
import { DELIVERIES, namedDelivery } from "./deliveries.js";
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
    doc: { id: `${action}Delivery`, summary, answer: api.repaired },
    handle: async (call, namespace) => {
      const { endpoint, seq, state, isCall } = await namedDelivery(store, call, namespace);
      if (isCall) throw new Problem(409, "this is a synchronous call, which is neither replayed nor cancelled");
      if (action === "replay" && !endpoints.has(endpoint))
        throw new Problem(409, "its endpoint has been deleted; apply that again first");
      const count = await store.repairOne(action, endpoint, seq, Date.now());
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

function bulkRoute(action: Repair, summary: string, { store, endpoints, wake }: RepairOptions): ApiRoute {
  const schema = action === "replay" ? api.replayQuery : api.cancelQuery;
  return {
    ...REPAIR,
    path: `/endpoints/:name/${action}`,
    doc: { id: `${action}Deliveries`, summary, query: schema, body: schema, answer: api.repaired },
    handle: async (call, namespace) => {
      const key = namedEndpoint(endpoints, call, namespace);
      const given = parameters<(typeof schema)["_output"]>(schema, call, await bodyFields(call));
      const { state, type, limit = Number.POSITIVE_INFINITY } = given;
      const [startedAt = Date.now(), createdAt, seq = 0] = fromToken(given.continue, 3) ?? [];
      const since = readTimeArgument(given.since, "since", startedAt);
      const until = Math.min(readTimeArgument(given.until, "until", startedAt) ?? startedAt + 1, startedAt + 1);
      let after: Position | undefined = createdAt === undefined ? undefined : { createdAt, seq };
      let count = 0;
      do {
        const step = await store.repairMany(
          action,
          key,
          { state, type, since, until, startedAt, after, limit: limit - count },
          Date.now(),
        );
        count += step.count;
        after = step.next;
        wake(key);
        await nextTurn();
      } while (after && count < limit);
      return json(200, {
        count,
        continue: after && toToken(startedAt, after.createdAt, after.seq),
      } satisfies api.Repaired);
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
      const type = fields?.text("type") || parameters(api.testRequest.pick({ type: true }), call).type;
      const test = testSubmission(
        key,
        {
          type,
          typeField: "type",
          data: fields?.raw("data"),
          batched: endpoints.all().get(key)?.spec?.batch !== undefined,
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

export function repairRoutes(options: RepairOptions): ApiRoute[] {
  return [
    oneRoute("replay", "Sends a finished delivery again, with its id. A batch goes as a whole.", options),
    oneRoute("cancel", "Gives up a pending delivery. A sealed batch ends as a whole.", options),
    bulkRoute("replay", "Replays an endpoint's deliveries, by default the failed ones.", options),
    bulkRoute("cancel", "Cancels an endpoint's pending deliveries.", options),
    testRoute(options),
  ];
}
