import { randomUUID } from "node:crypto";
import { formatDuration } from "../../core/formats/duration.js";
import { type Attempt, LOGGED_BODY_BYTES, type LoggedRequest, type Verdict } from "../../core/model/delivery.js";
import { writeRequest } from "../../core/model/logged-request.js";
import type { Sender } from "../../endpoints/sender.js";
import { AttemptError } from "../network/attempt-error.js";
import type { Channel } from "../network/channels.js";
import type { NoAnswer } from "../network/connections.js";
import { type Answer, DRAIN_BYTES } from "../network/exchange.js";
import { retryAfter, retryPolicy, verdictOf } from "../schedule/retry-backoff.js";
import { formatFor } from "./body.js";
import type { Contents } from "./evaluation.js";
import { bytesForExcerpt, canMask, excerpt } from "./excerpt.js";
import { requestHeaders } from "./headers.js";
import { type BuiltRequest, buildRequest } from "./request.js";
import { loggedResponseHeaders } from "./response-headers.js";
import { checkResponse } from "./success.js";
import { MASK } from "./target.js";

export interface Outcome {
  readonly attempt: Attempt;
  readonly verdict: Verdict;
  /** The receiver has asked for a pause in all requests. */
  readonly holdUntil?: number;
}

export interface AttemptInput {
  readonly contents: Contents;
  readonly sender: Sender;
  /** Of this attempt, from 1. */
  readonly number: number;
  readonly earlierAttempts: number;
  readonly timeoutMs: number;
  readonly isCall: boolean;
  readonly signal: AbortSignal;
}

/** An attempt that ends its delivery before any request is made. */
export function unsendable(number: number, error: string): Outcome {
  return {
    attempt: { id: randomUUID(), number, startedAt: Date.now(), durationMs: 0, error },
    verdict: { kind: "failed", reason: error },
  };
}

interface Exchange {
  readonly result: Answer | NoAnswer;
  readonly request: LoggedRequest;
  readonly secrets: readonly string[];
}

async function exchange(
  input: AttemptInput,
  { connections, tokens }: Channel,
  attemptId: string,
  built: BuiltRequest,
  deadline: number,
): Promise<Exchange> {
  const { contents, sender, number, isCall } = input;
  const { method, target, body, revealing } = built;
  const url = target.loggedUrl;
  // A second request within an attempt would slip past a rate limit.
  const mayRepeat = !sender.rateLimit;
  for (let repeated = false; ; repeated = true) {
    const accessToken = tokens && (await tokens.get(deadline));
    if (typeof accessToken === "object") return { result: accessToken, request: { url, headers: [] }, secrets: [] };
    const secrets =
      accessToken || revealing.length > 0
        ? [...sender.secretValues, ...revealing, ...(accessToken ? [accessToken] : [])]
        : sender.secretValues;
    const headers = requestHeaders(sender, {
      deliveryId: contents.id,
      isBatch: contents.isBatch,
      attemptId,
      attempt: number,
      event: contents.events[0],
      request: built,
      accessToken,
      now: Date.now(),
    });
    const result = await connections.post({
      method,
      path: target.path,
      headers: headers.sent,
      body: body.bytes,
      timeoutMs: deadline - Date.now(),
      keepBytes: isCall || sender.success || sender.retryWhen ? DRAIN_BYTES : bytesForExcerpt(secrets),
      needsBody: isCall || sender.needsBody,
      resend: mayRepeat && !isCall,
    });
    const tokenRefused = accessToken !== undefined && "status" in result && result.status === 401;
    if (tokenRefused) tokens?.discard(accessToken);
    if (!tokenRefused || repeated || !mayRepeat) return { result, request: { url, headers: headers.logged }, secrets };
  }
}

/** Builds a request, sends it and decides what the result means. A call gets the answer too. */
export async function attempt(
  input: AttemptInput,
  channel: Channel,
): Promise<Outcome & { readonly result?: Answer | NoAnswer }> {
  const { contents, sender, number, earlierAttempts, signal } = input;
  // An endpoint can have been given to another customer while its deliveries waited.
  if (sender.customer !== undefined && contents.events.some(({ customer }) => customer !== sender.customer))
    return unsendable(number, "not sent, because the event is not for spec.customer");
  let built: BuiltRequest;
  try {
    for (const expression of sender.expressions)
      while (expression.restMs() > 0) await expression.inTurn(signal, () => {});
    built = buildRequest(contents, sender);
  } catch (error) {
    if (error instanceof AttemptError) return unsendable(number, error.message);
    throw error;
  }
  const id = randomUUID();
  const startedAt = Date.now();
  const { result, request, secrets } = await exchange(input, channel, id, built, startedAt + input.timeoutMs);
  const now = Date.now();
  const answer = "status" in result ? result : undefined;
  const { error, final } =
    "status" in result
      ? await checkResponse(result, input, secrets)
      : { error: result.error + (result.timedOut ? ` within ${formatDuration(sender.timeoutMs)}` : ""), final: false };
  const status = answer?.status;
  const retryAt = error === undefined ? undefined : retryAfter(answer?.headers["retry-after"], now);
  const responseBody = answer?.body.length
    ? canMask(built.revealing)
      ? excerpt(answer.body, secrets)
      : Buffer.from(MASK)
    : undefined;
  const format = formatFor(contents.events[0], sender.payload);
  const { withNamespace, transform, sortKeys, encoding = "json" } = sender.payload;
  const method = built.method === "POST" ? undefined : built.method;
  const body = built.body.logged ?? built.body.bytes;
  const followsFromEvent = !transform && !sortKeys && !contents.isBatch && encoding === "json" && method !== "GET";
  const form = followsFromEvent ? { format, withNamespace } : undefined;
  const wasSent = request.headers.length > 0;
  // Masking a short value would mangle the ordinary words and numbers of an answer.
  const shown =
    input.isCall && answer
      ? {
          ...answer,
          body: excerpt(
            answer.body,
            secrets.filter(({ length }) => length >= 8),
            DRAIN_BYTES,
          ),
        }
      : result;
  return {
    attempt: {
      id,
      number,
      startedAt,
      durationMs: Math.max(0, now - startedAt),
      statusCode: status,
      error,
      request: writeRequest(
        wasSent
          ? ({
              method,
              url: request.url,
              headers: request.headers,
              bodyBytes: body.length,
              form,
              responseHeaders:
                answer && canMask(built.revealing) ? loggedResponseHeaders(answer.headers, secrets) : undefined,
            } satisfies LoggedRequest)
          : { method, ...request },
        { deliveryId: contents.isBatch ? undefined : contents.id, startedAt },
      ),
      requestBody: wasSent && !form ? Buffer.from(body.subarray(0, LOGGED_BODY_BYTES)) : undefined,
      responseBody,
    },
    verdict:
      error === undefined
        ? { kind: "delivered" }
        : verdictOf({ error, status, final, retryAt, earlierAttempts }, retryPolicy(sender.retry), now, Math.random()),
    holdUntil: status === 429 || status === 503 ? retryAt : undefined,
    result: input.isCall ? shown : undefined,
  };
}
