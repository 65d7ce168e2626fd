import type { Logger } from "pino";
import { z } from "zod";
import type { Portal } from "../../../controller/portals/resolve.js";
import { messageOf } from "../../../core/runtime/errors.js";
import { checkJson, decodeText, mediaType } from "../../../ingest/sink/content.js";
import { idempotencyKey } from "../../../ingest/sink/publication.js";
import { bearerToken } from "../../api/access.js";
import { requireSynced } from "../../api/api-route.js";
import { json, type Reply } from "../../api/http/exchange.js";
import { type Call, METHODS, type Route } from "../../api/http/router.js";
import { errorReply, fault, forbidden, SvixError } from "./errors.js";
import { onlyOnce } from "./idempotency.js";
import { NO_CONTENT, type Operation, type Services } from "./operation.js";
import { ACCESS } from "./operations/access.js";
import { APPLICATIONS } from "./operations/applications.js";
import { ATTEMPTS } from "./operations/attempts.js";
import { ENDPOINT_ACTIONS } from "./operations/endpoint-actions.js";
import { ENDPOINTS } from "./operations/endpoints.js";
import { EVENT_TYPES } from "./operations/event-types.js";
import { MESSAGES } from "./operations/messages.js";
import { FOR_THE_PAGE } from "./operations/page.js";
import { findSession, type Session } from "./sessions.js";
import { Throttle } from "./throttle.js";

export const OPERATIONS: readonly Operation[] = [
  ...APPLICATIONS,
  ...ENDPOINTS,
  ...ENDPOINT_ACTIONS,
  ...MESSAGES,
  ...ATTEMPTS,
  ...EVENT_TYPES,
  ...ACCESS,
  ...FOR_THE_PAGE,
];

const ROOT = "/api/v1";
const NOTHING = z.strictObject({});

/** A customer's requests are all small. */
const CUSTOMER_BODY_BYTES = 64 * 1024;

const unauthenticated = (): SvixError =>
  new SvixError(401, "authentication_failed", "The token is missing, wrong or expired.", {
    "www-authenticate": "Bearer",
  });

function checked<T>(schema: z.ZodType<T>, input: unknown, place: "query" | "body"): T {
  const result = schema.safeParse(input, { error: (issue) => (issue.input === undefined ? "is required" : undefined) });
  if (result.success) return result.data;
  const faults = result.error.issues.flatMap((issue) => {
    const path = [place, ...issue.path.map(String)];
    if (issue.code !== "unrecognized_keys") return fault(path, issue.message);
    return issue.keys.map((key) => fault([...path, key.slice(0, 64)], "is unknown, or is not supported by Hookferry"));
  });
  throw new SvixError(422, "validation", faults.slice(0, 20));
}

/** SDKs give a list with commas, or repeat its name. */
function queryOf({ query }: Call): Record<string, string> {
  const names = [...new Set(query.keys())].filter((name) => query.get(name) !== "");
  return Object.fromEntries(names.map((name) => [name.replace(/\[]$/, ""), query.getAll(name).join(",")]));
}

async function bodyOf({ request, body }: Call, session: Session | undefined): Promise<Buffer> {
  const bytes = await body();
  if (session && bytes.length > CUSTOMER_BODY_BYTES)
    throw new SvixError(413, "payload_too_large", "The request is larger than 64 KiB.");
  const text = decodeText(bytes, mediaType(request.headers["content-type"]));
  if (text.length > 0) checkJson(text);
  return text;
}

export interface PortalApiOptions extends Services {
  readonly synced: () => boolean;
  readonly log: Logger;
}

/** The Svix-compatible API. On the portal's own port it takes only customers' links, and on the API's port the API key too. */
export function portalApi(options: PortalApiOptions): Record<"api" | "portal", Route[]> {
  const { registry, store, writer, synced, log } = options;
  const throttle = new Throttle();

  async function caller(token: string, takesKey: boolean): Promise<{ portal: Portal; session?: Session }> {
    const owner = takesKey ? registry.withKey(token) : undefined;
    const session = owner ? undefined : await findSession(store, token);
    const found = owner ?? (session && registry.first(session.namespace));
    if (!found) throw unauthenticated();
    if (!found.portal)
      throw new SvixError(
        503,
        "unavailable",
        session ? "The portal is not available at the moment." : "The WebhookPortal is not ready; its status says why.",
      );
    return { portal: found.portal, session };
  }

  async function perform(
    operation: Operation,
    call: Call,
    token: string,
    portal: Portal,
    session?: Session,
  ): Promise<Reply> {
    const { method, needs } = operation;
    if (session && !session.capabilities.some((each) => each === needs))
      throw forbidden("This link does not allow that.");
    if (session) throttle.take(`${session.namespace} ${session.appId}`, method === "GET" ? "read" : "write");
    await writer.catchUp(portal.namespace);
    if (session && !registry.application(portal.namespace, session.appId)) throw unauthenticated();
    if (Object.values(call.params).some((step) => step?.includes("\0")))
      throw new SvixError(404, "not_found", "There is no such id.");
    const query = checked(operation.query ?? NOTHING, queryOf(call), "query");
    const json = method === "GET" ? Buffer.alloc(0) : await bodyOf(call, session);
    const body = checked(operation.body ?? NOTHING, (json.length > 0 && JSON.parse(json.toString())) || {}, "body");
    const key = method === "POST" ? idempotencyKey(call.request.headers) : undefined;
    const sdk = Number(/^svix-libs\/(\d+)\./.exec(call.request.headers["user-agent"] ?? "")?.[1] ?? 0);
    const work = (): Promise<Reply> =>
      operation.handle({
        ...options,
        portal,
        session,
        params: call.params,
        query,
        body,
        json,
        sdk,
        idempotencyKey: key,
      });
    return key && !operation.repeatable ? onlyOnce(store, [token, key, call.request.url ?? ""], work) : work();
  }

  const route = (operation: Operation, takesKey: boolean): Route => ({
    method: operation.method,
    path: ROOT + operation.path,
    handle: async (call) => {
      let isCustomer = true;
      const reply = await (async () => {
        requireSynced(synced);
        const token = bearerToken(call) ?? "";
        const { portal, session } = await caller(token, takesKey);
        isCustomer = session !== undefined;
        return perform(operation, call, token, portal, session);
      })().catch((error: unknown) => {
        const refusal = errorReply(error, isCustomer);
        if (!refusal || refusal.status >= 500 || (refusal.status === 403 && !(error instanceof SvixError)))
          log[refusal ? "warn" : "error"](
            { route: operation.path, error: messageOf(error) },
            "a request about customers failed",
          );
        return (
          refusal ??
          json(500, { code: "server_error", detail: "The request failed; the operator's log has the cause." })
        );
      });
      return {
        ...reply,
        headers: { ...reply.headers, "cache-control": "no-store", "x-content-type-options": "nosniff" },
      };
    },
  });

  const rest: Route[] = [
    ...["/health", "/health/ping"].map(
      (path): Route => ({ method: "GET", path: ROOT + path, handle: async () => NO_CONTENT }),
    ),
    ...METHODS.map(
      (method): Route => ({
        method,
        path: `${ROOT}/*`,
        handle: async () =>
          json(501, {
            code: "not_implemented",
            detail: "Hookferry does not have this operation. Its manual lists those that it has.",
          }),
      }),
    ),
  ];
  return {
    api: [...OPERATIONS.map((each) => route(each, true)), ...rest],
    portal: [...OPERATIONS.map((each) => route(each, false)), ...rest],
  };
}
