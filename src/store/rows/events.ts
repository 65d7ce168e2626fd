import { isClusterKey } from "../../core/model/delivery.js";
import type { EventContext, EventHead } from "../../core/model/event.js";
import { OWN_SOURCE } from "../../core/model/event.js";
import type { Target } from "../../core/model/subscription.js";
import { columns, type Rows } from "../database.js";
import type { TimedSubmission } from "../queue/accept.js";

export const EVENT = columns("events", {
  seq: "int",
  namespace: "text",
  id: "text",
  source: "text",
  type: "text",
  subject: "text",
  time: "text",
  content_type: "text",
  is_json: "int",
  context: "text",
  accepted_at: "int",
  deliveries: "int",
  orphan: "int",
  size: "int",
  data: "bytes",
  customer: "text",
  packed: "bytes",
});

/** The values of `events.orphan`, for an event without deliveries. */
export const UNMATCHED = 1;
export const ID_ONLY = 2;

/** A namespace may learn nothing of cluster endpoints. An event of no namespace has no others. */
export function visibleCount({ namespace }: EventHead, targets: readonly Target[]): number {
  return namespace === ""
    ? targets.length
    : targets.reduce((count, { endpoint }) => count + (isClusterKey(endpoint) ? 0 : 1), 0);
}

/** One of Hookferry's own events is stored only if it is wanted, so with no deliveries here it would betray a cluster endpoint. */
export function isVisible({
  source,
  deliveryCount,
}: {
  readonly source?: string;
  readonly deliveryCount: number;
}): boolean {
  return deliveryCount > 0 || !source?.startsWith(OWN_SOURCE);
}

/** The same, on `events e`. */
export const VISIBLE = `(e.deliveries > 0 OR substr(e.source, 1, ${OWN_SOURCE.length}) <> '${OWN_SOURCE}')`;

/** `noData` stands in `data` for a packed event. */
export function eventRow(
  seq: number,
  { event, targets, now, packed }: TimedSubmission,
  noData: Buffer | null,
): Rows<keyof typeof EVENT.types>[number] {
  return {
    seq,
    namespace: event.namespace,
    id: event.id,
    source: event.source ?? "",
    type: event.type,
    subject: event.subject,
    time: event.timestamp,
    content_type: event.contentType,
    is_json: event.isJson ? 1 : 0,
    context: event.context && JSON.stringify(event.context),
    accepted_at: now,
    deliveries: visibleCount(event, targets),
    orphan: targets.length === 0 ? UNMATCHED : 0,
    size: event.data.length,
    data: packed ? noData : event.data,
    packed,
    customer: event.customer ?? "",
  };
}

/** Selects a `StoredEventHead` from `events e`. */
export const EVENT_HEAD =
  "e.namespace, e.id AS event_id, e.source, e.type, e.subject, e.customer, e.time, e.content_type, e.is_json, e.context, e.size";

export interface StoredEventHead {
  namespace: string;
  event_id: string;
  source: string;
  type: string;
  subject: string | null;
  customer: string;
  time: string;
  content_type: string;
  is_json: number;
  context: string | null;
  size: number;
}

export function toEventHead(row: StoredEventHead): EventHead {
  return {
    namespace: row.namespace,
    id: row.event_id,
    type: row.type,
    source: row.source || undefined,
    subject: row.subject ?? undefined,
    customer: row.customer || undefined,
    timestamp: row.time,
    contentType: row.content_type,
    isJson: row.is_json === 1,
    context: row.context === null ? undefined : (JSON.parse(row.context) as EventContext),
  };
}
