import { randomUUID } from "node:crypto";
import { formatDuration } from "../../core/formats/duration.js";
import { type Attempt, LOGGED_BODY_BYTES, type LoggedRequest, type Verdict } from "../../core/model/delivery.js";
import type { Sender } from "../../endpoints/sender.js";
import { AttemptError } from "../network/attempt-error.js";
import type { Channel } from "../network/channels.js";
import { type Answer, DRAIN_BYTES, type NoAnswer } from "../network/connections.js";
import { retryAfter, retryPolicy, verdictOf } from "../schedule/retry-backoff.js";
import { type Body, buildBody, type Contents } from "./body.js";
import { bytesForExcerpt, excerpt } from "./excerpt.js";
import { loggedUrl, requestHeaders } from "./headers.js";
import { checkResponse } from "./success.js";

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
  body: Body,
  deadline: number,
): Promise<Exchange> {
  const { contents, sender, number, isCall } = input;
  const url = loggedUrl(sender);
  // A second request within an attempt would slip past a rate limit.
  const mayRepeat = !sender.rateLimit;
  for (let repeated = false; ; repeated = true) {
    const accessToken = tokens && (await tokens.get(deadline));
    if (typeof accessToken === "object") return { result: accessToken, request: { url, headers: [] }, secrets: [] };
    const secrets = accessToken ? [...sender.secretValues, accessToken] : sender.secretValues;
    const headers = requestHeaders(sender, {
      deliveryId: contents.id,
      isBatch: contents.isBatch,
      attemptId,
      attempt: number,
      event: contents.events[0],
      body,
      accessToken,
      now: Date.now(),
    });
    const result = await connections.post({
      headers: headers.sent,
      body: body.bytes,
      timeoutMs: deadline - Date.now(),
      keepBytes: isCall || sender.success || sender.retryWhen ? DRAIN_BYTES : bytesForExcerpt(secrets),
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
  let body: Body;
  try {
    const build = (): Body => buildBody(contents, sender.payload);
    body = sender.payload.transform ? await sender.payload.transform.inTurn(signal, build) : build();
  } catch (error) {
    if (error instanceof AttemptError) return unsendable(number, error.message);
    throw error;
  }
  const id = randomUUID();
  const startedAt = Date.now();
  const { result, request, secrets } = await exchange(input, channel, id, body, startedAt + input.timeoutMs);
  const now = Date.now();
  const answer = "status" in result ? result : undefined;
  const { error, final } =
    "status" in result
      ? await checkResponse(result, contents.events[0], sender, signal)
      : { error: result.error + (result.timedOut ? ` within ${formatDuration(sender.timeoutMs)}` : ""), final: false };
  const status = answer?.status;
  const retryAt = error === undefined ? undefined : retryAfter(answer?.headers["retry-after"], now);
  const responseBody = answer?.body.length ? excerpt(answer.body, secrets) : undefined;
  const { format, withNamespace, transform, sortKeys } = sender.payload;
  const form = transform || sortKeys || contents.isBatch ? undefined : { format, withNamespace };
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
      request: JSON.stringify(
        wasSent
          ? ({ url: request.url, headers: request.headers, bodyBytes: body.bytes.length, form } satisfies LoggedRequest)
          : request,
      ),
      requestBody: wasSent && !form ? Buffer.from(body.bytes.subarray(0, LOGGED_BODY_BYTES)) : undefined,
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
