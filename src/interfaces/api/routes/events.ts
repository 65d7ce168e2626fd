import { formatSize, MiB } from "../../../core/formats/size.js";
import { quote } from "../../../core/formats/text.js";
import { isoTime } from "../../../core/formats/time.js";
import { splitKey } from "../../../core/model/delivery.js";
import { OWN_SOURCE } from "../../../core/model/event.js";
import { badField } from "../../../core/runtime/problem.js";
import type { EndpointTable } from "../../../endpoints/table.js";
import type { LoggedEvent } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { jsonText } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import { parameters } from "../parameters.js";
import * as api from "../schemas.js";
import { deliveryView } from "../views.js";
import { DELIVERIES, type LogOptions, notFound } from "./deliveries.js";

interface EventOptions extends LogOptions {
  readonly table: EndpointTable;
}

const SHOWN_DATA_BYTES = MiB;

async function namedEvent(store: Store, call: Call, namespace: string): Promise<LoggedEvent> {
  const id = call.params["*"] ?? "";
  const { source } = parameters(api.eventQuery, call);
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
    const isAbout = event.source === `${OWN_SOURCE}operator` && event.subject === name;
    const fixed = event.context?.test
      ? "a test event goes to one endpoint only"
      : isAbout
        ? "an event about an endpoint never goes to that endpoint"
        : undefined;
    const otherwise =
      event.deliveries.length < event.deliveryCount
        ? "its delivery has been pruned from the log"
        : "it matches now, and did not when the event came";
    return {
      endpoint: name,
      reason: fixed ?? ([table.mismatch(key, event, event.data), later].filter(Boolean).join("; ") || otherwise),
    };
  });
}

async function eventText(options: EventOptions, event: LoggedEvent): Promise<string> {
  const { id, type, source, subject, timestamp, contentType, context, data, isJson, isPruned } = event;
  const detail: api.EventDetail = {
    id,
    type,
    source,
    subject,
    timestamp,
    acceptedAt: isoTime(event.acceptedAt),
    contentType,
    peer: context?.peer,
    forwardedFor: context?.forwardedFor,
    deliveries: event.deliveries.map(deliveryView),
    unmatched: await unmatched(options, event),
    dataOmitted: data
      ? undefined
      : isPruned
        ? "it has been pruned"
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
      path: "/events/*",
      needs: { verb: "get", ...DELIVERIES },
      doc: {
        id: "getEvent",
        summary: "An event, its deliveries, and why each other endpoint did not match. The path ends in its id.",
        query: api.eventQuery,
        answer: api.eventDetail,
      },
      handle: async (call, namespace) =>
        jsonText(200, await eventText(options, await namedEvent(store, call, namespace))),
    },
  ];
}
