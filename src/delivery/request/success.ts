import { type Expression, ExpressionError } from "../../core/expressions/expression.js";
import { responseScope } from "../../core/expressions/scopes.js";
import type { WebhookEvent } from "../../core/model/event.js";
import type { Sender } from "../../endpoints/sender.js";
import type { Answer } from "../network/connections.js";

function statusError(status: number): string {
  const isRedirect = status >= 300 && status < 400;
  return `HTTP ${status}${isRedirect ? " (redirects are not followed; use the final URL)" : ""}`;
}

/** Whether an answer is a success, and if not, whether it is worth retrying. It never quotes the response. */
export async function checkResponse(
  answer: Answer,
  event: WebhookEvent,
  { success, retryWhen }: Sender,
  signal: AbortSignal,
): Promise<{ readonly error: string | undefined; readonly final?: boolean }> {
  const is2xx = answer.status >= 200 && answer.status < 300;
  if (!success && is2xx) return { error: undefined };
  const scope = responseScope(answer, event);
  const ask = (expression: Expression): Promise<boolean | string> =>
    expression
      .inTurn(signal, () => expression.test(scope))
      .catch((error: unknown) => {
        if (error instanceof ExpressionError) return error.message;
        throw error;
      });

  const succeeded = success ? await ask(success) : false;
  if (succeeded === true) return { error: undefined };
  const why = is2xx ? `, but spec.success ${succeeded === false ? "is false" : `failed: ${succeeded}`}` : "";
  // A retry.when that fails has not said no.
  return { error: statusError(answer.status) + why, final: retryWhen && (await ask(retryWhen)) === false };
}
