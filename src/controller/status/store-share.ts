import type { EndpointKey } from "../../core/model/delivery.js";
import type { OverShare } from "../../store/maintenance/maintenance.js";
import type { ClusterEvent } from "../cluster/cluster.js";
import { conditionsOf, type Finding } from "./conditions.js";

/** Of a holder's endpoints, those with the largest backlogs carry the news. */
const MOST_ENDPOINTS = 20;

/** Whose events are being refused, because their backlog has used up its share of the store. */
export class StoreShares {
  private byEndpoint = new Map<EndpointKey, OverShare>();
  private byCustomer = new Map<string, OverShare>();

  /** Told of each holder that has come to be refused, or is no longer. */
  constructor(private readonly changed: (holder: OverShare) => void) {}

  update(all: readonly OverShare[]): void {
    const holders = all.map((holder) => ({ ...holder, endpoints: holder.endpoints.slice(0, MOST_ENDPOINTS) }));
    const before = this.byEndpoint;
    this.byEndpoint = new Map(holders.flatMap((holder) => holder.endpoints.map((key) => [key, holder])));
    this.byCustomer = new Map(holders.map((holder) => [`${holder.namespace}/${holder.customer ?? ""}`, holder]));
    const differing = [...before, ...this.byEndpoint].filter(([key]) => before.has(key) !== this.byEndpoint.has(key));
    for (const holder of new Set(differing.map(([, each]) => each))) this.changed(holder);
  }

  ofEndpoint(key: EndpointKey): Finding[] {
    return accepting(this.byEndpoint.get(key));
  }

  ofCustomer(namespace: string, customer: string): Finding[] {
    return accepting(this.byCustomer.get(`${namespace}/${customer}`));
  }
}

function accepting(holder: OverShare | undefined): Finding[] {
  if (!holder) return [];
  const whose = holder.customer === undefined ? `namespace "${holder.namespace}"` : `the customer "${holder.customer}"`;
  const message =
    `New events for ${whose} are refused with 503, because its pending deliveries have used up its share of the store. ` +
    "Get them delivered, cancel them, or give the store more room.";
  return [{ type: "Accepting", status: "False", reason: "OverShare", message }];
}

/** The Kubernetes Event for a resource whose events have begun to be refused. */
export function shareEvents(before: unknown, after: unknown): ClusterEvent[] {
  const [was, is] = [before, after].map((status) => conditionsOf(status).find(({ type }) => type === "Accepting"));
  return is && !was ? [{ type: "Warning", reason: is.reason, message: is.message }] : [];
}
