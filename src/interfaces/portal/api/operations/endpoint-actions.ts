import { randomUUID } from "node:crypto";
import { z } from "zod";
import { derivedId } from "../../../../controller/portals/resolve.js";
import { rotated } from "../../../../controller/secrets/rotation.js";
import { durationMs } from "../../../../core/formats/duration.js";
import { isoTime } from "../../../../core/formats/time.js";
import type { WebhookEvent } from "../../../../core/model/event.js";
import { TEST_TYPE } from "../../../../core/model/event-types.js";
import { generateKey, publicKeyText } from "../../../../core/signing/keys.js";
import { testSubmission } from "../../../../ingest/sink/test-event.js";
import type { Position } from "../../../../store/log/history.js";
import { json, jsonText } from "../../../api/http/exchange.js";
import { checkKey } from "../endpoint-checks.js";
import { forbidden, invalid, SvixError } from "../errors.js";
import { messageText } from "../message-views.js";
import { type Context, changing, NO_CONTENT, namedApp, operation, time } from "../operation.js";
import { changeSecret, namedEndpoint, ownEndpoint, secretText, sendableEndpoint } from "../own-endpoints.js";
import { ONE } from "./endpoints.js";
import { offeredTypes } from "./event-types.js";

/** Sends the type's example to the endpoint in the path, as a message of the API or else as an event from the sink. */
export async function sendExample(context: Context, type: string, asMessage: boolean): Promise<WebhookEvent> {
  const { sink, endpoints, portal } = context;
  const { key } = sendableEndpoint(context);
  const offered = offeredTypes(context).find(({ name }) => name === type);
  if (!offered && type !== TEST_TYPE) throw invalid("eventType", "is not among the event types that are offered");
  if (offered && offered.example === undefined)
    throw new SvixError(400, "missing_schema", "This event type has no example. Give its schema one, under examples.");
  const request = {
    type,
    typeField: "eventType",
    batched: endpoints.all().get(key)?.spec?.batch !== undefined,
    customer: namedApp(context).spec.id,
  };
  const { event, targets } = testSubmission(key, request, sink.catalogue);
  const sent = asMessage
    ? { ...event, id: derivedId("msg", event.id), context: { ...event.context, message: {} } }
    : event;
  sink.rate.take(portal.namespace, 1);
  await sink.submit([{ event: sent, targets }]);
  return sent;
}

const shownKey = (key: string): object => ({ key: key.startsWith("whsk_") ? publicKeyText(key) : key });

export const ENDPOINT_ACTIONS = [
  operation({
    method: "GET",
    path: `${ONE}/secret`,
    needs: "ViewEndpointSecret",
    handle: async (context) => {
      const key = secretText(namedEndpoint(context).secret, "secret");
      if (key === undefined)
        throw forbidden("This endpoint's key is not its own, or it has none. Ask the sender for it.");
      return json(200, shownKey(key));
    },
  }),
  operation({
    method: "POST",
    path: `${ONE}/secret/rotate`,
    needs: "ManageEndpointSecret",
    body: z.strictObject({
      key: z.string().max(256).nullish(),
      gracePeriodSeconds: z.int().min(0).max(604_800).nullish(),
    }),
    handle: (context) =>
      changing(context, async () => {
        const { portal, body } = context;
        const { scheme, rotationOverlap } = portal.template.signing;
        const endpoint = ownEndpoint(context);
        const key = body.key ? checkKey(portal, body.key, "key") : generateKey(scheme);
        const overlapMs =
          typeof body.gracePeriodSeconds === "number" ? 1000 * body.gracePeriodSeconds : durationMs(rotationOverlap);
        await changeSecret(context, endpoint, (secret) => rotated(secret, randomUUID(), key, overlapMs));
        // The open-source server answers 204, and the SDKs from version 2 on fail unless they get the key.
        return context.sdk >= 2 ? json(200, shownKey(key)) : NO_CONTENT;
      }),
  }),
  operation({
    method: "GET",
    path: `${ONE}/stats`,
    needs: "ViewBase",
    query: z.strictObject({ since: time.optional(), until: time.optional() }),
    handle: async (context) => {
      const { store, query } = context;
      const { key, isOwn } = namedEndpoint(context);
      const customer = isOwn ? undefined : namedApp(context).spec.id;
      const isWhole = isOwn && query.since === undefined && query.until === undefined;
      const counts = isWhole
        ? (await store.endpoints([key]))[0]?.counts
        : await store.countDeliveries(key, { ...query, customer });
      const { delivered = 0, pending = 0, failed = 0, cancelled = 0 } = counts ?? {};
      return json(200, { success: delivered, pending, sending: 0, fail: failed, canceled: cancelled });
    },
  }),
  operation({
    method: "POST",
    path: `${ONE}/recover`,
    needs: "CreateAttempts",
    body: z.strictObject({ since: time, until: time.nullish() }),
    handle: async (context) => {
      const { store, body, wake } = context;
      const { key } = sendableEndpoint(context);
      const startedAt = Date.now();
      const until = Math.min(body.until ?? startedAt + 1, startedAt + 1);
      if (body.since >= until) throw invalid("since", "must be in the past, and before until");
      let [count, after] = [0, undefined as Position | undefined];
      do {
        const step = await store.repairMany(
          "replay",
          key,
          { since: body.since, until, startedAt, after, limit: 1000 },
          Date.now(),
        );
        [count, after] = [count + step.count, step.next];
        wake(key);
      } while (after);
      await store.hurry(key, Date.now());
      wake(key);
      return json(202, {
        id: derivedId("qtask", randomUUID()),
        status: "finished",
        task: "endpoint.recover",
        updatedAt: isoTime(Date.now()),
        count,
      });
    },
  }),
  operation({
    method: "POST",
    path: `${ONE}/send-example`,
    needs: "CreateAttempts",
    body: z.strictObject({
      eventType: z.string().max(256),
      exampleIndex: z.literal(0, "is not supported: a type has one example").nullish(),
    }),
    handle: async (context) => {
      const event = await sendExample(context, context.body.eventType, true);
      return jsonText(202, messageText(event, Date.parse(event.timestamp), event.data));
    },
  }),
];
