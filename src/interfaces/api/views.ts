import { isoTime } from "../../core/formats/time.js";
import { type Attempt, LOGGED_BODY_BYTES, type LoggedRequest, splitKey } from "../../core/model/delivery.js";
import { buildBody } from "../../delivery/request/body.js";
import type { DeliveryDetail, ListedEvent, LoggedDelivery } from "../../store/log/history.js";
import type * as api from "./schemas.js";

const optionalTime = (epochMs: number | undefined): string | undefined =>
  epochMs === undefined ? undefined : isoTime(epochMs);

export function deliveryView(delivery: LoggedDelivery): api.Delivery {
  const { id, state, event, batchId, isCall } = delivery;
  return {
    id,
    endpoint: splitKey(delivery.endpoint).name,
    state,
    namespace: event.namespace,
    eventId: event.id,
    eventType: event.type,
    eventSource: event.source,
    subject: event.subject,
    customer: event.customer,
    createdAt: isoTime(delivery.createdAt),
    finishedAt: optionalTime(delivery.finishedAt),
    nextAttemptAt: optionalTime(isCall ? undefined : delivery.dueAt),
    attemptCount: delivery.attempts,
    lastError: delivery.error,
    batchId,
    test: event.context?.test,
    call: isCall || undefined,
  };
}

export function eventView(event: ListedEvent): api.ListedEvent {
  const { id, type, source, subject, customer, timestamp, context } = event;
  const [acceptedAt, deliveries] = [isoTime(event.acceptedAt), event.deliveryCount];
  return {
    id,
    type,
    source,
    subject,
    customer,
    timestamp,
    acceptedAt,
    deliveries,
    leftOut: context?.leftOut,
    erased: context?.erased,
  };
}

function requestBody(
  request: LoggedRequest,
  kept: Buffer | undefined,
  { id, event, dataStart }: DeliveryDetail,
): Buffer {
  if (!request.form) return kept ?? Buffer.alloc(0);
  const { bytes } = buildBody(
    { id, isBatch: false, events: [{ ...event, data: dataStart }] },
    { ...request.form, transform: undefined, sortKeys: false },
  );
  return bytes.subarray(0, LOGGED_BODY_BYTES);
}

export function attemptView(attempt: Attempt, delivery: DeliveryDetail): api.Attempt {
  const { id, number, durationMs, error, statusCode, responseBody } = attempt;
  const request = attempt.request === undefined ? undefined : (JSON.parse(attempt.request) as LoggedRequest);
  const { bodyBytes = 0 } = request ?? {};
  return {
    id,
    number,
    startedAt: isoTime(attempt.startedAt),
    durationMs,
    error,
    request: request && {
      method: request.method ?? "POST",
      url: request.url,
      headers: Object.fromEntries(request.headers),
      body: requestBody(request, attempt.requestBody, delivery).toString(),
      bodyBytes,
      truncated: bodyBytes > LOGGED_BODY_BYTES,
    },
    response:
      statusCode === undefined
        ? undefined
        : {
            statusCode,
            headers: request?.responseHeaders && Object.fromEntries(request.responseHeaders),
            body: responseBody?.toString() ?? "",
          },
  };
}
