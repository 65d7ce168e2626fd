import { z } from "zod";
import { isoTime } from "../../../../core/formats/time.js";
import type { Attempt, LoggedRequest } from "../../../../core/model/delivery.js";
import { splitKey } from "../../../../core/model/delivery.js";
import { covers } from "../../../../core/model/event-types.js";
import { explainFailure } from "../../../../delivery/notices/explanation.js";
import { MASK } from "../../../../delivery/request/target.js";
import type { LoggedDelivery, LogQuery, Position } from "../../../../store/log/history.js";
import { json, jsonText, type Reply } from "../../../api/http/exchange.js";
import { shownUrl } from "../endpoint-checks.js";
import { conflict, notFound } from "../errors.js";
import {
  fromCursor,
  isVisible,
  messageText,
  namedMessage,
  requireRawAccess,
  toCursor,
  withinBytes,
} from "../message-views.js";
import { type Context, flag, NO_CONTENT, namedApp, operation } from "../operation.js";
import { type Endpoint, endpointsOf, namedEndpoint, sendableEndpoint } from "../own-endpoints.js";
import { listOf, listReply, type Order, type Page, pageOf, pageQuery, readPage, type Stretch } from "../paging.js";
import { endpointView, ONE, stopped } from "./endpoints.js";
import { isTagged, MESSAGE, messageFilters } from "./messages.js";

const STATUSES = ["success", "pending", "fail", "sending", "canceled"] as const;

const status = z.coerce.number().int().min(0).max(4).optional();
const deliveryQuery = z.strictObject({ ...pageQuery, ...messageFilters, status, expanded_statuses: flag });
const attemptQuery = deliveryQuery.extend({
  status_code_class: z.coerce
    .number()
    .pipe(z.literal([0, 100, 200, 300, 400, 500]))
    .optional(),
  with_msg: flag,
});

type AttemptQuery = z.output<typeof attemptQuery>;

interface Tried {
  readonly endpoint: Endpoint;
  readonly delivery: LoggedDelivery;
  readonly attempt: Attempt;
}

const withText = (status: number): object => ({ status, statusText: STATUSES[status] });

/** Older SDKs know no status for a cancelled delivery. */
function statusOf({ state, attempts }: LoggedDelivery, expanded = false): number {
  return { delivered: 0, pending: attempts === 0 ? 1 : 3, failed: 2, cancelled: expanded ? 4 : 2 }[state];
}

function standing(delivery: LoggedDelivery, expanded?: boolean): object {
  const { dueAt, isCall } = delivery;
  return {
    ...withText(statusOf(delivery, expanded)),
    nextAttempt: dueAt === undefined || isCall ? null : isoTime(dueAt),
  };
}

const attemptId = ({ id }: Attempt): string => `atmpt_${id.replaceAll("-", "")}`;

function attemptView({ endpoint, delivery, attempt }: Tried, withContent = true): object {
  const { error, statusCode = 0, responseBody, number } = attempt;
  const { url = MASK } = JSON.parse(attempt.request ?? "{}") as Partial<LoggedRequest>;
  const answer = statusCode === 0 && error !== undefined ? explainFailure(error) : (responseBody?.toString() ?? "");
  return {
    ...{
      id: attemptId(attempt),
      msgId: delivery.event.id,
      endpointId: endpoint.id,
      timestamp: isoTime(attempt.startedAt),
    },
    ...{ response: withContent ? answer : "", responseStatusCode: statusCode, responseDurationMs: attempt.durationMs },
    ...withText(error === undefined ? 0 : 2),
    url: url.startsWith(MASK) ? shownUrl(endpoint.settings.url) : url,
    triggerType: number > 1 && number === delivery.excusedAttempts + 1 ? 1 : 0,
  };
}

function isWanted(
  query: AttemptQuery,
  { delivery: { event }, attempt: { error, statusCode = 0, startedAt } }: Tried,
): boolean {
  const { status, status_code_class: kind, before = Number.POSITIVE_INFINITY, after = -1, event_types: types } = query;
  return (
    (status === undefined || status === (error === undefined ? 0 : 2)) &&
    (kind === undefined || kind === statusCode - (statusCode % 100)) &&
    startedAt < before &&
    startedAt > after &&
    (!types || covers(types, event.type)) &&
    isTagged(query, event)
  );
}

async function triesOf(context: Context, deliveries: readonly LoggedDelivery[]): Promise<Tried[]> {
  const endpoints = endpointsOf(context, namedApp(context));
  const attempts = await context.store.attempts(deliveries.map(({ seq }) => seq));
  return deliveries.flatMap((delivery) => {
    const endpoint = endpoints.find(({ key }) => key === delivery.endpoint);
    return endpoint ? (attempts.get(delivery.seq) ?? []).map((attempt) => ({ endpoint, delivery, attempt })) : [];
  });
}

/** Some of one endpoint's deliveries that are its customer's, and where the search is to go on. */
export async function readDeliveries(
  context: Context,
  { key }: Endpoint,
  query: Pick<LogQuery, "order" | "after" | "limit" | "types" | "since" | "until" | "state">,
): Promise<{ readonly deliveries: LoggedDelivery[]; readonly next: Position | undefined }> {
  const customer = namedApp(context);
  const { namespace, name } = splitKey(key);
  const since = Math.max(customer.since, query.since ?? 0);
  const found = await context.store.deliveries({ ...query, since, namespace, endpoints: [name] });
  const deliveries = found.filter(({ event }) => event.customer === customer.spec.id);
  return { deliveries, next: found.length === query.limit ? found.at(-1) : undefined };
}

/** In the order of the deliveries, and within each of its attempts. */
async function endpointTries(
  context: Context<AttemptQuery>,
  order: Order,
  cursor: string | undefined,
  limit: number,
): Promise<Stretch<Tried>> {
  const { query } = context;
  const at = fromCursor(cursor);
  const sign = order === "ASC" ? 1 : -1;
  // The delivery at the cursor may have attempts left.
  const after = at && { createdAt: at.createdAt, seq: at.number === undefined ? at.seq : at.seq - sign };
  const range = { order, after, limit: limit + 1, types: query.event_types, until: query.before };
  const { deliveries, next } = await readDeliveries(context, namedEndpoint(context), range);
  const isPast = ({ delivery, attempt }: Tried): boolean =>
    delivery.seq !== at?.seq || sign * (attempt.number - (at.number ?? 0)) > 0;
  const items = (await triesOf(context, deliveries))
    .filter((tried) => isPast(tried) && isWanted(query, tried))
    .map((tried) => [toCursor(tried.delivery.createdAt, tried.delivery.seq, tried.attempt.number), tried] as const)
    .sort(([a], [b]) => (a < b ? -sign : sign));
  return withinBytes({ items, stoppedAt: next && toCursor(next.createdAt, next.seq) }, ({ delivery }) =>
    query.with_msg ? delivery.size : 0,
  );
}

/** What an endpoint from Git is sent may be less than its event holds, so only the portal's own show it to a customer. */
const showsPayload = (context: Context, endpoint: Endpoint, { event, createdAt }: LoggedDelivery): boolean =>
  !context.session || (endpoint.isOwn && isVisible(context, namedApp(context), event, createdAt));

async function attemptList(context: Context<AttemptQuery>, page: Page<Tried>): Promise<Reply> {
  const { with_content: withContent = true, with_msg: withMessage } = context.query;
  if (withMessage) requireRawAccess(context);
  const readable = page.items.filter(
    ({ endpoint, delivery }) => withMessage && withContent && showsPayload(context, endpoint, delivery),
  );
  const data = await context.store.eventData(readable.map(({ delivery }) => delivery.eventSeq));
  const texts = page.items.map((tried) => {
    const { event, createdAt, eventSeq } = tried.delivery;
    const text = JSON.stringify(attemptView(tried, withContent));
    return withMessage ? `${text.slice(0, -1)},"msg":${messageText(event, createdAt, data.get(eventSeq))}}` : text;
  });
  return listReply(page, texts);
}

async function messageTries(context: Context<AttemptQuery & { endpoint_id?: string }>): Promise<Reply> {
  const { query, params } = context;
  const { deliveries } = await namedMessage(context);
  const name = params.endpoint ?? query.endpoint_id;
  const key = name === undefined ? undefined : namedEndpoint(context, name).key;
  const all = await triesOf(
    context,
    deliveries.filter(({ endpoint }) => endpoint === (key ?? endpoint)),
  );
  const cursorOf = ({ attempt, delivery }: Tried): string => toCursor(attempt.startedAt, delivery.seq, attempt.number);
  return attemptList(
    context,
    await pageOf(
      query,
      "DESC",
      all.filter((tried) => isWanted(query, tried)),
      cursorOf,
    ),
  );
}

async function namedAttempt(context: Context): Promise<Tried> {
  const all = await triesOf(context, (await namedMessage(context)).deliveries);
  const found = all.find(({ attempt }) => attemptId(attempt) === context.params.attempt);
  if (!found) throw notFound("attempt");
  return found;
}

/** A delivery that has ended begins again, and one that waits for a retry stops waiting. */
export async function resend(
  { store, wake }: Context,
  { endpoint, seq, event, isCall }: LoggedDelivery,
): Promise<void> {
  if (isCall || event.context?.erased)
    throw conflict(isCall ? "This was a call, which is never sent again." : "This event has been erased.");
  if ((await store.repairOne("replay", endpoint, seq, Date.now())) === 0) await store.hurry(endpoint, Date.now(), seq);
  wake(endpoint);
}

const READ = { method: "GET", needs: "ViewBase" } as const;
const ofMessage = { ...READ, query: attemptQuery.extend({ endpoint_id: z.string().optional() }), handle: messageTries };

export const ATTEMPTS = [
  operation({
    ...READ,
    path: "/app/:app/attempt/endpoint/:endpoint",
    query: attemptQuery,
    handle: async (context) =>
      attemptList(context, await readPage(context.query, "DESC", (...how) => endpointTries(context, ...how))),
  }),
  operation({ ...ofMessage, path: "/app/:app/attempt/msg/:message" }),
  operation({ ...ofMessage, path: `${MESSAGE}/attempt` }),
  operation({ ...ofMessage, path: `${MESSAGE}/endpoint/:endpoint/attempt` }),
  operation({
    ...READ,
    path: `${ONE}/msg`,
    query: deliveryQuery,
    handle: async (context) => {
      const { query, store } = context;
      const endpoint = namedEndpoint(context);
      const { with_content: withContent = true, expanded_statuses: expanded } = query;
      if (withContent) requireRawAccess(context);
      const page = await readPage<LoggedDelivery>(query, "DESC", async (order, cursor, limit) => {
        const state = ({ 0: "delivered", 1: "pending", 3: "pending", 4: "cancelled" } as const)[query.status as 0];
        const range = { since: (query.after ?? -1) + 1, until: query.before, types: query.event_types, state };
        const { deliveries, next } = await readDeliveries(context, endpoint, {
          ...range,
          order,
          after: fromCursor(cursor),
          limit: Math.max(limit, 250),
        });
        const items = deliveries
          .filter(
            (each) =>
              isTagged(query, each.event) && (query.status ?? statusOf(each, expanded)) === statusOf(each, expanded),
          )
          .map((each) => [toCursor(each.createdAt, each.seq), each] as const);
        return withinBytes({ items, stoppedAt: next && toCursor(next.createdAt, next.seq) }, ({ size }) =>
          withContent ? size : 0,
        );
      });
      const readable = page.items.filter((each) => withContent && showsPayload(context, endpoint, each));
      const data = await store.eventData(readable.map(({ eventSeq }) => eventSeq));
      return listReply(
        page,
        page.items.map((each) =>
          messageText(each.event, each.createdAt, data.get(each.eventSeq), standing(each, expanded)),
        ),
      );
    },
  }),
  operation({
    ...READ,
    path: `${MESSAGE}/endpoint`,
    query: z.strictObject({ ...pageQuery, expanded_statuses: flag }),
    handle: async (context) => {
      const { deliveries } = await namedMessage(context);
      const endpoints = endpointsOf(context, namedApp(context));
      const pairs = deliveries.flatMap((delivery) =>
        endpoints.filter(({ key }) => key === delivery.endpoint).map((endpoint) => ({ endpoint, delivery })),
      );
      const off = await stopped(context, endpoints);
      const page = await pageOf(context.query, "ASC", pairs, ({ endpoint }) => endpoint.id);
      return listOf(page, ({ endpoint, delivery }) => ({
        ...endpointView(endpoint, off),
        ...standing(delivery, context.query.expanded_statuses),
      }));
    },
  }),
  operation({
    ...READ,
    path: `${MESSAGE}/attempt/:attempt`,
    query: z.strictObject({ expanded_statuses: flag }),
    handle: async (context) => json(200, attemptView(await namedAttempt(context))),
  }),
  operation({
    method: "DELETE",
    path: `${MESSAGE}/attempt/:attempt/content`,
    needs: "company",
    handle: async (context) => {
      const { delivery, attempt } = await namedAttempt(context);
      await context.store.eraseAnswer(delivery.seq, attempt.id);
      return NO_CONTENT;
    },
  }),
  operation({
    method: "POST",
    path: `${MESSAGE}/endpoint/:endpoint/resend`,
    needs: "CreateAttempts",
    handle: async (context) => {
      const { key } = sendableEndpoint(context);
      const delivery = (await namedMessage(context)).deliveries.find(({ endpoint }) => endpoint === key);
      if (!delivery) throw notFound("delivery of this message to this endpoint");
      await resend(context, delivery);
      return jsonText(202, "{}");
    },
  }),
];
