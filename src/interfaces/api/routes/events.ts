import { formatSize, MiB } from "../../../core/formats/size.js";
import { quote } from "../../../core/formats/text.js";
import { isoTime } from "../../../core/formats/time.js";
import { splitKey } from "../../../core/model/delivery.js";
import { badField } from "../../../core/runtime/problem.js";
import { isAbout } from "../../../endpoints/own-events.js";
import type { EndpointTable } from "../../../endpoints/table.js";
import type { LoggedEvent } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json, jsonText } from "../http/exchange.js";
import { fromToken, parameters, toToken } from "../parameters.js";
import * as api from "../schemas.js";
import { readSelection, selectionWarnings, warningsOf } from "../selection.js";
import { deliveryView, eventView } from "../views.js";
import { DELIVERIES, type LogOptions, notFound } from "./deliveries.js";

interface EventOptions extends LogOptions {
  readonly table: EndpointTable;
}

const SHOWN_DATA_BYTES = MiB;

/** Of the customers' endpoints that an event was not for, this many are named. */
const STRANGERS_SHOWN = 20;

export async function namedEvent(
  store: Store,
  namespace: string,
  id = "",
  given: { readonly source?: string; readonly customer?: string } = {},
): Promise<LoggedEvent> {
  if (id.includes("\0")) throw notFound("event", id, namespace);
  const isExact = given.source !== undefined && given.customer !== undefined;
  let found = isExact ? [given] : await store.eventSources(namespace, id, given.customer);
  for (const field of ["source", "customer"] as const) {
    const values = [...new Set(found.map((each) => each[field] ?? ""))].sort();
    const { [field]: chosen = values[0] } = given;
    if (given[field] === undefined && values.length > 1 && chosen !== "")
      throw badField(field, `is needed, because these have all used that id: ${values.map(quote).join(", ")}`);
    found = found.filter((each) => each[field] === chosen);
  }
  const { source = "", customer } = found[0] ?? given;
  const event = await store.event(namespace, id, source, SHOWN_DATA_BYTES, customer);
  if (!event) throw notFound("event", id, namespace);
  return event;
}

/** What was decided at the time is not stored, so this asks the endpoints as they are now, and says where that may differ. */
async function unmatched(
  { store, endpoints, table }: EventOptions,
  event: LoggedEvent,
): Promise<api.EventDetail["unmatched"]> {
  let strangers = 0;
  const keys = endpoints
    .keysIn(event.namespace)
    .filter(
      (key) =>
        (table.get(key)?.subscription.customer ?? event.customer) === event.customer || strangers++ < STRANGERS_SHOWN,
    )
    .filter((key) => !event.deliveries.some(({ endpoint }) => endpoint === key));
  const since = new Map((await store.endpoints(keys)).map(({ key, subscribedAt }) => [key, subscribedAt ?? 0]));
  return keys.map((key) => {
    const { name } = splitKey(key);
    const changedAt = since.get(key) ?? 0;
    const later =
      changedAt > event.acceptedAt
        ? `the endpoint was created or edited after the event, at ${isoTime(changedAt)}`
        : undefined;
    const fixed = event.context?.test
      ? "a test event goes to one endpoint only"
      : isAbout(event, key)
        ? "an event about an endpoint never goes to that endpoint"
        : event.context?.leftOut && `its source left it out: ${event.context.leftOut}`;
    const otherwise =
      event.deliveries.length < event.deliveryCount
        ? "its delivery has been pruned from the log"
        : "it matches now, and did not when the event came; a backfill would send it";
    return {
      endpoint: name,
      reason: fixed ?? ([table.mismatch(key, event, event.data), later].filter(Boolean).join("; ") || otherwise),
    };
  });
}

async function eventText(options: EventOptions, event: LoggedEvent): Promise<string> {
  const { contentType, context, data, isJson, isPruned } = event;
  const detail: api.EventDetail = {
    ...eventView(event),
    contentType,
    peer: context?.peer,
    forwardedFor: context?.forwardedFor,
    deliveries: event.deliveries.map(deliveryView),
    unmatched: await unmatched(options, event),
    dataOmitted: data
      ? undefined
      : isPruned || context?.erased
        ? `it has been ${isPruned ? "pruned" : "erased"}`
        : `it is ${formatSize(event.size)}, and at most ${formatSize(SHOWN_DATA_BYTES)} is shown`,
    data_base64: isJson ? undefined : data?.toString("base64"),
  };
  const text = JSON.stringify(detail);
  return data && isJson ? `${text.slice(0, -1)},"data":${data}}` : text;
}

export function eventRoutes(options: EventOptions): ApiRoute[] {
  const { store } = options;
  return [
    {
      method: "GET",
      path: "/events",
      needs: { verb: "list", ...DELIVERIES },
      inCluster: true,
      doc: { id: "listEvents", summary: "The kept events, newest first.", query: api.eventsQuery, answer: api.events },
      handle: async (call, namespace) => {
        const { continue: token, source, subject, unmatched, limit, ...given } = parameters(api.eventsQuery, call);
        const selection = readSelection(given, Date.now());
        const [createdAt, seq = 0] = fromToken(token, 2) ?? [];
        const after = createdAt === undefined ? undefined : { createdAt, seq };
        const { items, next } = await store.events({
          ...selection,
          namespace,
          source,
          subject,
          unmatched,
          after,
          limit,
        });
        const warnings = token ? [] : await selectionWarnings(store, namespace, selection);
        if (items.length === 0 && !next && source && /^[a-z0-9.-]+$/.test(source))
          warnings.push(`the events of a WebhookSource have the source "/sources/${source}"`);
        return json(200, {
          items: items.map(eventView),
          continue: next && toToken(next.createdAt, next.seq),
          ...warningsOf(warnings),
        } satisfies api.Events);
      },
    },
    {
      method: "GET",
      path: "/events/*",
      needs: { verb: "get", ...DELIVERIES },
      inCluster: true,
      doc: {
        id: "getEvent",
        summary: "An event, its deliveries, and why each other endpoint did not match. The path ends in its id.",
        query: api.eventQuery,
        answer: api.eventDetail,
      },
      handle: async (call, namespace) =>
        jsonText(
          200,
          await eventText(
            options,
            await namedEvent(store, namespace, call.params["*"], parameters(api.eventQuery, call)),
          ),
        ),
    },
  ];
}
