import { quote } from "../../../core/formats/text.js";
import type { EndpointKey } from "../../../core/model/delivery.js";
import type { Erasure } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import { parameters } from "../parameters.js";
import * as api from "../schemas.js";
import { warningsOf } from "../selection.js";
import { DELIVERIES } from "./deliveries.js";
import { namedEvent } from "./events.js";

export interface EraseOptions {
  readonly store: Store;
  readonly wake: (key: EndpointKey) => void;
}

async function erase({ store, wake }: EraseOptions, which: Erasure, dryRun = false): Promise<api.Erased> {
  if (dryRun) return { count: await store.erasable(which) };
  const total = { count: 0, cancelled: 0 };
  for (;;) {
    const { count, cancelled, endpoints } = await store.erase(which, Date.now());
    for (const key of endpoints) wake(key);
    total.count += count;
    total.cancelled += cancelled;
    if (count === 0 || "id" in which) return total;
  }
}

export function eraseRoutes(options: EraseOptions): ApiRoute[] {
  const common = { method: "DELETE", needs: { verb: "delete", ...DELIVERIES }, inCluster: true } as const;
  return [
    {
      ...common,
      path: "/events",
      doc: {
        id: "eraseSubject",
        summary: "Erases every kept event about a subject.",
        query: api.eraseQuery,
        answer: api.erased,
      },
      handle: async (call, namespace) => {
        const { subject, dryRun } = parameters(api.eraseQuery, call);
        const answer = await erase(options, { namespace, subject }, dryRun);
        const nothing = answer.count === 0 ? [`no kept event has the subject ${quote(subject)}`] : [];
        return json(200, { ...answer, ...warningsOf(nothing) });
      },
    },
    {
      ...common,
      path: "/events/*",
      doc: {
        id: "eraseEvent",
        summary: "Erases an event's data and every copy of it, and cancels what is pending. The path ends in its id.",
        query: api.eraseEventQuery,
        answer: api.erased,
      },
      handle: async (call, namespace) => {
        const { dryRun, source: given } = parameters(api.eraseEventQuery, call);
        const { id, source = "" } = await namedEvent(options.store, namespace, call.params["*"], given);
        return json(200, await erase(options, { namespace, id, source }, dryRun));
      },
    },
  ];
}
