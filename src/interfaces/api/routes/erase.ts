import { quote } from "../../../core/formats/text.js";
import type { EndpointKey } from "../../../core/model/delivery.js";
import { badField } from "../../../core/runtime/problem.js";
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

export async function erase({ store, wake }: EraseOptions, which: Erasure, dryRun = false): Promise<api.Erased> {
  if (dryRun) return { count: await store.erasable(which) };
  const total = { count: 0, cancelled: 0 };
  for (let rest = which; ; ) {
    const { count, cancelled, endpoints, next } = await store.erase(rest, Date.now());
    for (const key of endpoints) wake(key);
    total.count += count;
    total.cancelled += cancelled;
    if ("id" in which || !next) return total;
    if (!("subject" in which)) rest = { ...which, after: next };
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
        summary: "Erases every kept event about a subject, or for a customer, or both.",
        query: api.eraseQuery,
        answer: api.erased,
      },
      handle: async (call, namespace) => {
        const { subject, customer, dryRun } = parameters(api.eraseQuery, call);
        // An empty one would otherwise be left out, and widen the erasure.
        for (const name of ["subject", "customer"]) if (call.query.get(name) === "") throw badField(name, "is empty");
        const which = subject === undefined ? customer && { namespace, customer } : { namespace, subject, customer };
        if (!which) throw badField("subject", "is required, unless customer is given");
        const answer = await erase(options, which, dryRun);
        const sought = [subject && `the subject ${quote(subject)}`, customer && `the customer ${quote(customer)}`];
        const nothing = answer.count === 0 ? [`no kept event has ${sought.filter(Boolean).join(" and ")}`] : [];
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
        const { dryRun, ...given } = parameters(api.eraseEventQuery, call);
        const { id, source = "", customer } = await namedEvent(options.store, namespace, call.params["*"], given);
        return json(200, await erase(options, { namespace, id, source, customer }, dryRun));
      },
    },
  ];
}
