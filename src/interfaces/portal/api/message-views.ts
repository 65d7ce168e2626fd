import type { Customer } from "../../../controller/portals/resolve.js";
import { derivedId } from "../../../controller/portals/resolve.js";
import { MiB } from "../../../core/formats/size.js";
import { isoTime } from "../../../core/formats/time.js";
import type { EventHead } from "../../../core/model/event.js";
import { covers } from "../../../core/model/event-types.js";
import type { LoggedEvent, Position } from "../../../store/log/history.js";
import { forbidden, notFound } from "./errors.js";
import { type Context, namedApp } from "./operation.js";
import { badIterator, type Stretch } from "./paging.js";

/** A page ends early once its payloads come to this. */
const PAGE_BYTES = 16 * MiB;

/** A message's id follows from its `eventId`, so the store's own check of ids refuses a repeat. */
export const idOfEventId = ({ appId }: Customer, eventId: string): string =>
  derivedId("msg", appId, "eventId", eventId);

/** The payload is spliced in as it was published. `data` is absent if it was not asked for. */
export function messageText(event: EventHead, acceptedAt: number, data: Buffer | undefined, more?: object): string {
  const { eventId = null, channels = null, tags = null } = event.context?.message ?? {};
  const head = {
    id: event.id,
    eventId,
    eventType: event.type,
    channels,
    tags,
    timestamp: isoTime(acceptedAt),
    ...more,
  };
  const bytes = data && !event.isJson ? JSON.stringify({ data_base64: data.toString("base64") }) : data?.toString();
  return `${JSON.stringify(head).slice(0, -1)},"payload":${event.context?.erased ? '{"expired":true}' : bytes || "{}"}}`;
}

/** Where the template keeps data back or reshapes it, a customer is not to read events as they were published. */
export function requireRawAccess({ session, portal: { template } }: Context): void {
  if (session && (template.filter !== undefined || template.payload.transform !== undefined))
    throw forbidden("Messages cannot be read with a portal link here. The portal shows what each endpoint was sent.");
}

/** Whether the caller may know of this event of the namespace. */
export function isVisible({ session, portal }: Context, customer: Customer, event: EventHead, at: number): boolean {
  const isOffered = !session || event.context?.test || covers(portal.spec.eventTypes, event.type);
  return event.customer === customer.spec.id && at >= customer.since && Boolean(isOffered);
}

/** The message in the path, by its id or its `eventId`. */
export async function namedMessage(context: Context, maxDataBytes = -1): Promise<LoggedEvent> {
  const { store, params } = context;
  const customer = namedApp(context);
  const { namespace, spec } = customer;
  for (const id of [params.message ?? "", idOfEventId(customer, params.message ?? "")]) {
    for (const { source } of await store.eventSources(namespace, id, spec.id)) {
      const event = await store.event(namespace, id, source, maxDataBytes, spec.id);
      if (event && !event.isPruned && isVisible(context, customer, event, event.acceptedAt)) return event;
    }
  }
  throw notFound("message");
}

export const toCursor = (...numbers: readonly number[]): string =>
  numbers.map((each) => each.toString(36).padStart(10, "0")).join(".");

export function fromCursor(cursor: string | undefined): (Position & { readonly number?: number }) | undefined {
  if (cursor === undefined) return undefined;
  if (!/^[0-9a-z]{10}(\.[0-9a-z]{10}){1,2}$/.test(cursor)) throw badIterator();
  const [createdAt = 0, seq = 0, number] = cursor.split(".").map((each) => Number.parseInt(each, 36));
  return { createdAt, seq, number };
}

export function withinBytes<T>(stretch: Stretch<T>, sizeOf: (item: T) => number): Stretch<T> {
  let bytes = 0;
  const end = stretch.items.findIndex(([, item], i) => {
    bytes += sizeOf(item);
    return i > 0 && bytes > PAGE_BYTES;
  });
  return end < 0 ? stretch : { items: stretch.items.slice(0, end), stoppedAt: stretch.items[end - 1]?.[0] };
}
