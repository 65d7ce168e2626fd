import type { z } from "zod";
import { age } from "../../../core/formats/duration.js";
import * as api from "../schemas.js";

export type Item = Readonly<Record<string, string | number | boolean | undefined>>;

interface Column {
  readonly name: string;
  readonly type?: "integer";
  /** Only under `-o wide`. */
  readonly wide?: boolean;
  readonly cell: (item: Item) => Item[string];
}

/** A read-only kind whose objects are what a route of the HTTP API gives. */
export interface LogKind {
  readonly kind: string;
  readonly plural: string;
  readonly shortName: string;
  readonly description: string;
  readonly route: string;
  readonly schema: z.ZodObject;
  /** The field that becomes `metadata.creationTimestamp`. */
  readonly time: string;
  /** The fields that can be selected by, each with the route's parameter that narrows the search to it, if any. */
  readonly selectable: Readonly<Record<string, string | undefined>>;
  readonly columns: readonly Column[];
}

const column = (name: string, field: string, more?: Pick<Column, "type" | "wide">): Column => ({
  name,
  cell: (item) => item[field],
  ...more,
});

export const LOG_KINDS: readonly LogKind[] = [
  {
    kind: "WebhookDelivery",
    plural: "webhookdeliveries",
    shortName: "whd",
    description: "One event on its way to one endpoint. A single one comes with its attempts.",
    route: "deliveries",
    schema: api.deliveryDetail.partial(),
    time: "createdAt",
    selectable: {
      state: "state",
      endpoint: "endpoint",
      eventType: "type",
      customer: "customer",
      subject: "search",
      eventId: "search",
      batchId: "search",
      "metadata.name": "search",
    },
    columns: [
      column("Endpoint", "endpoint"),
      column("Type", "eventType"),
      column("State", "state"),
      column("Attempts", "attemptCount", { type: "integer" }),
      { name: "Age", cell: ({ createdAt }) => age(String(createdAt)) },
      column("Last error", "lastError"),
      column("Event", "eventId", { wide: true }),
      column("Subject", "subject", { wide: true }),
      column("Customer", "customer", { wide: true }),
    ],
  },
  {
    kind: "WebhookEvent",
    plural: "webhookevents",
    shortName: "whev",
    description:
      "A kept event. A single one comes with its data, its deliveries, and why other endpoints did not match.",
    route: "events",
    schema: api.eventDetail.omit({ deliveries: true, data: true }).partial().loose(),
    time: "acceptedAt",
    selectable: {
      type: "type",
      source: "source",
      subject: "subject",
      customer: "customer",
      unmatched: "unmatched",
      "metadata.name": undefined,
    },
    columns: [
      column("Type", "type"),
      column("Subject", "subject"),
      column("Deliveries", "deliveryCount", { type: "integer" }),
      { name: "Age", cell: ({ acceptedAt }) => age(String(acceptedAt)) },
      column("Source", "source", { wide: true }),
      column("Customer", "customer", { wide: true }),
    ],
  },
];

/** Producers choose event ids, and a name has to be one step of a path. */
export function nameOf(id: string): string {
  const escaped = (text: string): string => Buffer.from(text).toString("hex").replace(/../g, "~$&");
  return /^\.{1,2}$/.test(id) ? escaped(id) : id.replace(/[^\w.:@+-]+/g, escaped);
}

export function idOf(name: string): string {
  return name.replace(/(~[0-9a-f]{2})+/g, (run) => Buffer.from(run.replaceAll("~", ""), "hex").toString());
}
