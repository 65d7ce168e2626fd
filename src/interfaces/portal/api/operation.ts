import { z } from "zod";
import type { EndpointController } from "../../../controller/endpoints/controller.js";
import type { CustomerController } from "../../../controller/portals/controller.js";
import type { Registry } from "../../../controller/portals/registry.js";
import type { Customer, Portal } from "../../../controller/portals/resolve.js";
import type { PortalWriter } from "../../../controller/portals/writer.js";
import type { ReconcileLoop } from "../../../controller/reconcile-loop.js";
import type { Secrets } from "../../../controller/secrets/secrets.js";
import type { EndpointKey } from "../../../core/model/delivery.js";
import type { Resolution } from "../../../endpoints/resolution.js";
import type { OperatorRules } from "../../../endpoints/sender.js";
import type { Sink } from "../../../ingest/sink/sink.js";
import type { Store } from "../../../store/store.js";
import type { Reply } from "../../api/http/exchange.js";
import type { Method } from "../../api/http/router.js";
import { notFound } from "./errors.js";
import type { Capability, Session } from "./sessions.js";

export interface Services {
  readonly registry: Registry;
  readonly writer: PortalWriter;
  readonly store: Store;
  readonly sink: Sink;
  readonly secrets: Secrets;
  readonly endpoints: EndpointController;
  readonly customers: CustomerController;
  readonly eventTypes: ReconcileLoop<Resolution>;
  readonly rules: OperatorRules;
  readonly wake: (key: EndpointKey) => void;
  /** Where the portal's port listens, for a portal that has no `publicUrl`. */
  readonly ownUrl: () => string | undefined;
}

export interface Context<Query = unknown, Body = unknown> extends Services {
  readonly portal: Portal;
  /** Absent for a caller with the API key. */
  readonly session: Session | undefined;
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly query: Query;
  readonly body: Body;
  /** The body's own bytes. */
  readonly json: Buffer;
  /** The major version of the Svix SDK that is calling, or 0. */
  readonly sdk: number;
  readonly idempotencyKey: string | undefined;
}

export interface Operation<Query = unknown, Body = unknown> {
  readonly method: Method;
  /** Under `/api/v1`. */
  readonly path: string;
  /** What a customer's link must allow. The API key may do everything, and alone may do what is for the `company`. */
  readonly needs: Capability | "company";
  readonly query?: z.ZodType<Query>;
  readonly body?: z.ZodType<Body>;
  /** It heeds `Idempotency-Key` by itself, or is safe to repeat. */
  readonly repeatable?: boolean;
  handle(context: Context<Query, Body>): Promise<Reply>;
}

/** Lets the schemas give `handle` its types. */
export const operation = <Query, Body>(definition: Operation<Query, Body>): Operation => definition;

export const NO_CONTENT: Reply = { status: 204 };

/** The application in the path, or the link's own. This is what keeps a customer to its own things. */
export function namedApp({ registry, portal, session, params }: Context): Customer {
  const customer = registry.application(portal.namespace, params.app ?? session?.appId ?? "");
  if (!customer || (session && session.appId !== customer.appId)) throw notFound("application");
  return customer;
}

/** Changes to one customer go one at a time. `work` gets the customer as it is when its turn has come. */
export function changing<T>(context: Context, work: (customer: Customer) => Promise<T>): Promise<T> {
  const { namespace, appId } = namedApp(context);
  return context.writer.inTurn(`${namespace} ${appId}`, () => work(namedApp(context)));
}

export const uid = z
  .string()
  .regex(/^[A-Za-z0-9_.-]{1,256}$/, "may hold only letters, digits and _ . -, and up to 256 of them");
export const flag = z.stringbool().optional();
export const time = z.iso
  .datetime({ offset: true, local: true })
  .transform((text) => Date.parse(/Z$|[+-]\d\d:\d\d$/.test(text) ? text : `${text}Z`));
export const commaList = z.string().transform((text) => text.split(","));

export const metadata = z
  .record(z.string(), z.string())
  .refine(
    (map) => Object.keys(map).length <= 64 && JSON.stringify(map).length <= 4096,
    "may have 64 entries, and 4,096 characters in all",
  );

/** A field of Svix's that Hookferry does not have. It may be left empty, and is never passed over. */
export function absent(advice: string): z.ZodType<unknown> {
  const isEmpty = (value: unknown): boolean =>
    value === undefined || value === null || (Array.isArray(value) && value.length === 0);
  return z.unknown().refine(isEmpty, `is not supported: ${advice}`).optional();
}
