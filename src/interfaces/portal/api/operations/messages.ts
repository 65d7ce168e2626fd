import { randomUUID } from "node:crypto";
import { z } from "zod";
import { type Customer, derivedId, digestOf } from "../../../../controller/portals/resolve.js";
import { asJson } from "../../../../core/formats/json-scan.js";
import type { EventHead, WebhookEvent } from "../../../../core/model/event.js";
import { makeEvent } from "../../../../ingest/sink/attributes.js";
import { type Content, contentOf, jsonContent } from "../../../../ingest/sink/content.js";
import { JsonFields } from "../../../../ingest/sink/json-fields.js";
import { eventTypePattern } from "../../../../resources/endpoint/spec.js";
import type { ListedEvent } from "../../../../store/log/history.js";
import { jsonText, type Reply } from "../../../api/http/exchange.js";
import { erase } from "../../../api/routes/erase.js";
import { conflict } from "../errors.js";
import { IDEMPOTENCY_MS } from "../idempotency.js";
import {
  fromCursor,
  idOfEventId,
  isVisible,
  messageText,
  namedMessage,
  requireRawAccess,
  toCursor,
  withinBytes,
} from "../message-views.js";
import { absent, type Context, commaList, flag, NO_CONTENT, namedApp, operation, time, uid } from "../operation.js";
import { listReply, pageQuery, readPage } from "../paging.js";
import { applicationIn, namedOrNewApp } from "./applications.js";
import { channels } from "./endpoints.js";

const RETENTION = "payloads are kept by the template's retention, or the operator's";

const messageIn = z.strictObject({
  eventType: z.string(),
  eventId: uid.refine((text) => !text.startsWith("msg_"), "must not begin with msg_").nullish(),
  payload: z.unknown().refine((payload) => payload !== undefined, "is required"),
  channels,
  tags: z.array(z.string().max(128)).max(5).nullish(),
  application: applicationIn.nullish(),
  transformationsParams: z
    .strictObject({ rawPayload: z.string(), headers: z.strictObject({ "content-type": z.string() }).nullish() })
    .nullish(),
  deliverAt: absent("a message is sent at once"),
  // Some SDKs send Svix's default whether or not they are told to.
  payloadRetentionPeriod: z.literal(90, `is not supported: ${RETENTION}`).nullish(),
  payloadRetentionHours: absent(RETENTION),
});

type MessageIn = z.output<typeof messageIn>;

/** The parameters that choose messages, in their own list and in those of attempts. */
export const messageFilters = {
  channel: z.string().optional(),
  tag: z.string().optional(),
  before: time.optional(),
  after: time.optional(),
  event_types: commaList.pipe(z.array(eventTypePattern).max(16)).optional(),
  with_content: flag,
};

export function isTagged({ channel, tag }: { channel?: string; tag?: string }, { context }: EventHead): boolean {
  const { channels = [], tags = [] } = context?.message ?? {};
  return (channel === undefined || channels.includes(channel)) && (tag === undefined || tags.includes(tag));
}

function contentOfMessage({ body, json }: Context<unknown, MessageIn>): Content {
  const raw = body.transformationsParams;
  if (!raw) return jsonContent(new JsonFields(json, "").raw("payload") ?? Buffer.from("null"));
  const bytes = Buffer.from(raw.rawPayload);
  const type = raw.headers?.["content-type"] ?? "application/json";
  return asJson(bytes) || !/json/i.test(type)
    ? contentOf(bytes, type, "transformationsParams.headers")
    : { data: bytes, contentType: type, isJson: false };
}

/** The id comes from `eventId`, or else from `Idempotency-Key`, so a repeat needs no record but the event itself. */
async function create(context: Context<{ with_content?: boolean }, MessageIn>, customer: Customer): Promise<Reply> {
  const { sink, store, body, query, idempotencyKey } = context;
  const { namespace, appId, spec } = customer;
  const key = idempotencyKey && digestOf(idempotencyKey).slice(0, 16);
  const eventId = body.eventId ?? undefined;
  const message = { eventId, key, channels: body.channels ?? undefined, tags: body.tags ?? undefined };
  // A replica whose clock is behind must not date a message before its customer.
  const now = Math.max(Date.now(), customer.since);
  const first = makeEvent(
    { type: body.eventType, customer: spec.id },
    contentOfMessage(context),
    { namespace, now, context: { message } },
    () => "eventType",
  );
  const answer = (event: EventHead, data: Buffer | undefined): Reply =>
    jsonText(202, messageText(event, Date.parse(event.timestamp), query.with_content === false ? undefined : data));
  sink.admit(namespace, { events: [first], isArray: false });
  for (let round = 0; ; round++) {
    const id = eventId
      ? idOfEventId(customer, eventId)
      : derivedId("msg", appId, idempotencyKey ?? randomUUID(), round);
    const event: WebhookEvent = { ...first, id };
    const [receipt] = await sink.storeMatched([event]);
    if (!receipt?.duplicate) return answer(event, event.data);
    const earlier = await store.event(namespace, id, "", event.data.length + 1024, spec.id);
    const isRecent = earlier !== undefined && now < earlier.acceptedAt + IDEMPOTENCY_MS;
    if (isRecent && (!eventId || (key && earlier.context?.message?.key === key))) return answer(earlier, earlier.data);
    if (eventId) throw conflict("A message with this eventId exists already.");
  }
}

/** An event from the sink can carry a time of its own. The API goes by when it was accepted. */
export const timeOf = (event: ListedEvent): number =>
  event.context?.message ? Date.parse(event.timestamp) : event.acceptedAt;

const ALL = "/app/:app/msg";
export const MESSAGE = `${ALL}/:message`;

export const MESSAGES = [
  operation({
    method: "POST",
    path: ALL,
    needs: "company",
    repeatable: true,
    query: z.strictObject({ with_content: flag }),
    body: messageIn,
    handle: async (context) => create(context, await namedOrNewApp(context, context.body.application)),
  }),
  operation({
    method: "GET",
    path: ALL,
    needs: "ViewBase",
    query: z.strictObject({ ...pageQuery, ...messageFilters }),
    handle: async (context) => {
      const { store, query } = context;
      const customer = namedApp(context);
      requireRawAccess(context);
      const withContent = query.with_content !== false;
      const range = {
        since: Math.max(customer.since, (query.after ?? -1) + 1),
        until: query.before,
        types: query.event_types,
      };
      const page = await readPage<ListedEvent>(query, "DESC", async (order, cursor, limit) => {
        const { namespace, spec } = customer;
        const { items, next } = await store.events({
          ...range,
          namespace,
          customer: spec.id,
          order,
          after: fromCursor(cursor),
          limit,
        });
        const wanted = items.filter(
          (event) => isTagged(query, event) && isVisible(context, customer, event, event.acceptedAt),
        );
        const stretch = {
          items: wanted.map((event) => [toCursor(event.acceptedAt, event.seq), event] as const),
          stoppedAt: next && toCursor(next.createdAt, next.seq),
        };
        return withinBytes(stretch, ({ size }) => (withContent ? size : 0));
      });
      const data = await store.eventData(withContent ? page.items.map(({ seq }) => seq) : []);
      return listReply(
        page,
        page.items.map((event) => messageText(event, timeOf(event), data.get(event.seq))),
      );
    },
  }),
  operation({
    method: "GET",
    path: MESSAGE,
    needs: "ViewBase",
    query: z.strictObject({ with_content: flag }),
    handle: async (context) => {
      namedApp(context);
      requireRawAccess(context);
      const event = await namedMessage(context, context.query.with_content === false ? -1 : Number.MAX_SAFE_INTEGER);
      return jsonText(200, messageText(event, timeOf(event), event.data));
    },
  }),
  operation({
    method: "DELETE",
    path: `${MESSAGE}/content`,
    needs: "company",
    handle: async (context) => {
      const { namespace, id, source = "", customer } = await namedMessage(context);
      await erase(context, { namespace, id, source, customer });
      return NO_CONTENT;
    },
  }),
];
