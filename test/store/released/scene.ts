import { endpoint } from "../../support/manifests.js";
import type { Operator } from "../../support/operator.js";

/** The endpoints of a released store. Those that are `held` have pending deliveries in it. */
export function manifests(url: string, held: boolean) {
  const common = { signing: { scheme: "none" }, retention: "3650d" };
  const waiting = { retry: { schedule: ["1h"] } };
  return [
    endpoint("done", { ...common, url: `${url}/done`, eventTypes: ["order.*"] }),
    endpoint("failed", { ...common, url: `${url}/failed`, eventTypes: ["order.*"], retry: { schedule: [] } }),
    endpoint("pending", { ...common, url: `${url}/pending`, eventTypes: ["order.*"], suspend: held }),
    endpoint("ordered", {
      ...common,
      ...waiting,
      url: `${url}/ordered`,
      eventTypes: ["order.*"],
      ordering: "strict",
      ...(!held && { retry: undefined, ordering: "subject" }),
    }),
    endpoint("batched", {
      ...common,
      ...waiting,
      url: `${url}/batched`,
      eventTypes: ["order.*"],
      batch: { maxEvents: 4, maxWait: held ? "1h" : "0s" },
    }),
  ];
}

export const EVENTS = [
  ...[1, 2, 3, 4, 5, 6].map((n) => ({
    type: "order.created",
    id: `order-${n}`,
    subject: "zoë",
    data: { n, note: "it's ünïcode" },
  })),
  { type: "invoice.paid", id: "unmatched", data: { n: 7 } },
];

export const FLAGS = ["--retention", "3650d"];

/** All that the API says of the store. */
export async function everything(operator: Operator) {
  const at = (path: string) => operator.call(`/v1/namespaces/default${path}`);
  const { items } = (await at("/deliveries?limit=1000")).body;
  const details = [];
  for (const { id } of items) details.push({ ...(await at(`/deliveries/${id}`)).body, waiting: undefined });
  const data = [];
  for (const { id } of EVENTS) data.push((await at(`/events/${id}`)).body.data);
  const counts = (await at("/endpoints")).body.items.map(({ status }) => status.deliveries);
  return JSON.parse(JSON.stringify({ details, data, counts }));
}
