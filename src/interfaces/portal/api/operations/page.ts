import { z } from "zod";
import { isoTime } from "../../../../core/formats/time.js";
import { DELIVERY_STATES } from "../../../../core/model/delivery.js";
import { TEST_TYPE } from "../../../../core/model/event-types.js";
import { explainFailure } from "../../../../delivery/notices/explanation.js";
import { MASK } from "../../../../delivery/request/target.js";
import type { DeliveryDetail, LoggedDelivery } from "../../../../store/log/history.js";
import type { EndpointRecord } from "../../../../store/store.js";
import { json } from "../../../api/http/exchange.js";
import { attemptView } from "../../../api/views.js";
import { shownUrl } from "../endpoint-checks.js";
import { notFound } from "../errors.js";
import { fromCursor, toCursor } from "../message-views.js";
import { type Context, namedApp, operation } from "../operation.js";
import { type Endpoint, endpointsOf, namedEndpoint, sendableEndpoint } from "../own-endpoints.js";
import type {
  AttemptView,
  DeliveryDetailView,
  DeliveryView,
  EndpointView,
  SessionView,
  TypeView,
} from "../page-views.js";
import { listOf, pageQuery, readPage } from "../paging.js";
import { readDeliveries, resend } from "./attempts.js";
import { sendExample } from "./endpoint-actions.js";
import { offeredTypes } from "./event-types.js";

function endpointView({ endpoints }: Context, endpoint: Endpoint, record: EndpointRecord | undefined): EndpointView {
  const { id, key, isOwn, secret, settings } = endpoint;
  const { disabled, lastAttemptFailed, lastError = "" } = record?.activity ?? {};
  const { delivered = 0, failed = 0, pending = 0 } = record?.counts ?? {};
  const trouble = disabled !== undefined ? "Stopped" : lastAttemptFailed ? "Failing" : undefined;
  const state = settings.disabled ? "Paused" : endpoints.all().get(key)?.problem ? "Waiting" : (trouble ?? "Active");
  return {
    ...{ id, url: shownUrl(settings.url), description: settings.description, eventTypes: settings.eventTypes },
    ...{ notifyEmails: settings.emails, readOnly: !isOwn, hasKey: secret !== undefined, state },
    problem: state === trouble ? explainFailure(lastError) : undefined,
    counts: { delivered, failed, pending },
  };
}

function deliveryView({ id, event, state, createdAt, dueAt, attempts, error }: LoggedDelivery): DeliveryView {
  return {
    ...{
      id,
      eventId: event.id,
      type: event.type,
      state,
      test: event.context?.test ?? false,
      createdAt: isoTime(createdAt),
    },
    nextAttemptAt: dueAt === undefined ? undefined : isoTime(dueAt),
    attemptCount: attempts,
    problem: error === undefined || state === "delivered" || state === "cancelled" ? undefined : explainFailure(error),
  };
}

/** Of the headers that the company has added, a customer is shown only the names. */
function attemptsOf({ settings }: Endpoint, delivery: DeliveryDetail): AttemptView[] {
  const isShown = (name: string): boolean =>
    /^(content-type|user-agent|(webhook|svix)-.*|x-webhook-test)$/i.test(name) || name in settings.headers;
  return delivery.attemptLog.map((attempt) => {
    const { number, startedAt, durationMs, error, request, response } = attemptView(attempt, delivery);
    const url = request?.url.startsWith(MASK) ? shownUrl(settings.url) : request?.url;
    const headers = Object.entries(request?.headers ?? {}).map(([name, value]) => [name, isShown(name) ? value : MASK]);
    return {
      ...{ number, startedAt, durationMs, response, problem: error && explainFailure(error) },
      request:
        request && headers.length > 0
          ? {
              line: `${request.method} ${url}`,
              headers: Object.fromEntries(headers),
              body: request.body,
              truncated: request.truncated,
            }
          : undefined,
    };
  });
}

async function namedDelivery(context: Context, { key }: Endpoint): Promise<DeliveryDetail> {
  const { namespace, spec, since } = namedApp(context);
  const delivery = await context.store.delivery(namespace, context.params.delivery ?? "");
  if (delivery?.endpoint === key && delivery.event.customer === spec.id && delivery.createdAt >= since) return delivery;
  throw notFound("delivery");
}

/** A test is to look like the real thing, which is bare if the company sends messages through the API. */
async function sendsMessages(context: Context): Promise<boolean> {
  const { namespace, spec } = namedApp(context);
  for (const customer of [spec.id, undefined]) {
    const { items } = await context.store.events({ namespace, customer, limit: 50 });
    const latest = items.find(
      (event) => event.customer !== undefined && !event.context?.test && !event.context?.erased,
    );
    if (latest) return latest.context?.message !== undefined;
  }
  return false;
}

const READ = { method: "GET", needs: "ViewBase" } as const;
const SEND = { method: "POST", needs: "CreateAttempts" } as const;
const ONE = "/portal/endpoints/:endpoint";

/** These take the application from the link, so the API key has no use for them. */
export const FOR_THE_PAGE = [
  operation({
    ...READ,
    path: "/portal/session",
    handle: async (context) => {
      const { portal, session, rules } = context;
      const { appId, spec } = namedApp(context);
      const { scheme, rotationOverlap: overlap, custom: form } = portal.template.signing;
      return json(200, {
        ...{
          appId,
          name: spec.displayName ?? spec.id,
          branding: portal.spec.branding ?? {},
          capabilities: session?.capabilities ?? [],
        },
        ...{
          maxEndpoints: portal.spec.maxEndpoints,
          canMail: rules.canMail ?? false,
          signing: { scheme, overlap, form },
        },
      } satisfies SessionView);
    },
  }),
  operation({
    ...READ,
    path: "/portal/event-types",
    handle: async (context) => {
      const data = offeredTypes(context).map(
        ({ name, spec: { description = "", schema, example }, notes }): TypeView => ({
          name,
          description,
          schema,
          example,
          deprecated: notes.deprecated ?? false,
        }),
      );
      return json(200, { data: data.sort((a, b) => (a.name < b.name ? -1 : 1)) });
    },
  }),
  operation({
    ...READ,
    path: "/portal/endpoints",
    handle: async (context) => {
      const all = endpointsOf(context, namedApp(context)).sort((a, b) => a.createdAt - b.createdAt);
      const records = await context.store.endpoints(all.map(({ key }) => key));
      return json(200, {
        data: all.map((each) =>
          endpointView(
            context,
            each,
            records.find(({ key }) => key === each.key),
          ),
        ),
      });
    },
  }),
  operation({
    ...READ,
    path: ONE,
    handle: async (context) => {
      const endpoint = namedEndpoint(context);
      return json(200, endpointView(context, endpoint, (await context.store.endpoints([endpoint.key]))[0]));
    },
  }),
  operation({
    ...READ,
    path: `${ONE}/deliveries`,
    query: z.strictObject({ ...pageQuery, state: z.enum(DELIVERY_STATES).optional() }),
    handle: async (context) => {
      const page = await readPage<LoggedDelivery>(context.query, "DESC", async (order, cursor, limit) => {
        const range = { state: context.query.state, order, after: fromCursor(cursor), limit };
        const { deliveries, next } = await readDeliveries(context, namedEndpoint(context), range);
        return {
          items: deliveries.map((each) => [toCursor(each.createdAt, each.seq), each]),
          stoppedAt: next && toCursor(next.createdAt, next.seq),
        };
      });
      return listOf(page, deliveryView);
    },
  }),
  operation({
    ...READ,
    path: `${ONE}/deliveries/:delivery`,
    handle: async (context) => {
      const endpoint = namedEndpoint(context);
      const delivery = await namedDelivery(context, endpoint);
      return json(200, {
        ...deliveryView(delivery),
        attempts: attemptsOf(endpoint, delivery),
      } satisfies DeliveryDetailView);
    },
  }),
  operation({
    ...SEND,
    path: `${ONE}/deliveries/:delivery/resend`,
    handle: async (context) => {
      await resend(context, await namedDelivery(context, sendableEndpoint(context)));
      return json(202, {});
    },
  }),
  operation({
    ...SEND,
    path: `${ONE}/test`,
    body: z.strictObject({ eventType: z.string().max(256).default(TEST_TYPE) }),
    handle: async (context) =>
      json(202, { id: (await sendExample(context, context.body.eventType, await sendsMessages(context))).id }),
  }),
];
