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

export async function namedEvent(store: Store, namespace: string, id = "", source?: string): Promise<LoggedEvent> {
  if (id.includes("\0")) throw notFound("event", id, namespace);
  const sources = source === undefined ? await store.eventSources(namespace, id) : [source];
  if (sources.length > 1 && sources[0] !== "")
    throw badField("source", `is needed, because these have all used that id: ${sources.map(quote).join(", ")}`);
  const event = await store.event(namespace, id, sources[0] ?? "", SHOWN_DATA_BYTES);
  if (!event) throw notFound("event", id, namespace);
  return event;
}

/** What was decided at the time is not stored, so this asks the endpoints as they are now, and says where that may differ. */
async function unmatched(
  { store, endpoints, table }: EventOptions,
  event: LoggedEvent,
): Promise<api.EventDetail["unmatched"]> {
  const keys = endpoints
    .keysIn(event.namespace)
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
            await namedEvent(store, namespace, call.params["*"], parameters(api.eventQuery, call).source),
          ),
        ),
    },
  ];
}
