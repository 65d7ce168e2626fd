import { createHash } from "node:crypto";
import { durationMs } from "../../core/formats/duration.js";
import type { Declaration, Declaring } from "../../core/model/declaration.js";
import { type EndpointKey, isClusterKey, splitKey } from "../../core/model/delivery.js";
import type { Loop } from "../../core/runtime/loop.js";
import { type Resolved, resolveEndpoint, withSince } from "../../endpoints/resolve.js";
import type { OperatorRules } from "../../endpoints/sender.js";
import { resolvePortalEndpoint } from "../../endpoints/template.js";
import type { EndpointSpec } from "../../resources/endpoint/spec.js";
import { CLUSTER_WEBHOOK_ENDPOINT, WEBHOOK_ENDPOINT } from "../../resources/kinds.js";
import type { Resource } from "../../resources/object.js";
import { isPortalMade, type PortalSpec } from "../../resources/portal.js";
import type { EndpointRecord } from "../../store/store.js";
import { type ControllerOptions, ReconcileLoop } from "../reconcile-loop.js";
import { filterEvents } from "../status/filtering.js";
import { type StoreShares, shareEvents } from "../status/store-share.js";
import { type DeletionOptions, Deletions } from "./deletions.js";
import { leftovers, type Requests } from "./requests.js";
import { endpointStatus, phaseEvents } from "./status.js";
import { watchStore } from "./store-changes.js";

export interface EndpointControllerOptions extends DeletionOptions, ControllerOptions {
  readonly rules: OperatorRules;
  readonly requests: Requests;
  readonly shares: StoreShares;
  readonly portals: { readonly synced: boolean; of(namespace: string): PortalSpec | undefined };
}

interface Declared extends Resolved {
  readonly declaration: Declaring | undefined;
}

export type EndpointController = ReconcileLoop<Declared, EndpointRecord>;

/** What the store is to remember. Where the spec cannot be read, what it last said stays. */
function declarationOf(
  resource: Resource,
  resolved: Resolved,
  stored: Declaration | undefined,
  brand?: string,
): Declaring | undefined {
  const { spec } = resolved;
  const subscription = resolved.subscription
    ? withSince(resolved.subscription, stored?.subscription, resource, Date.now())
    : stored?.subscription;
  return (
    subscription && {
      subscription,
      specHash: spec ? createHash("sha256").update(JSON.stringify(spec)).digest("base64") : stored?.specHash,
      retentionMs: spec ? (spec.retention ? durationMs(spec.retention) : undefined) : stored?.retentionMs,
      emails: spec ? spec.notify?.emails : stored?.emails,
      brand: spec ? brand : stored?.brand,
      leftovers: leftovers(resource),
    }
  );
}

/** Keeps the endpoint table and the store in step with the resources. `storeWatch` keeps their status current. */
export function endpointController(options: EndpointControllerOptions): {
  readonly endpoints: EndpointController;
  readonly storeWatch: Loop;
} {
  const { store, table, rules, requests, portals, log } = options;
  const deletions = new Deletions(options);
  const endpoints: EndpointController = new ReconcileLoop<Declared, EndpointRecord>(options, {
    kind: WEBHOOK_ENDPOINT,
    clusterKind: CLUSTER_WEBHOOK_ENDPOINT,
    waits: () => !portals.synced,
    resolve: (key, resource, secrets, record) => {
      const isCustomers = isPortalMade(resource) && !isClusterKey(key);
      const portal = isCustomers ? portals.of(splitKey(key).namespace) : undefined;
      const resolved = isCustomers
        ? resolvePortalEndpoint(resource, portal, secrets, rules)
        : resolveEndpoint(resource, secrets, rules, isClusterKey(key));
      // Addresses in the template are the company's own.
      const mailsCustomer = portal && (resource.spec as Partial<EndpointSpec>).notify !== undefined;
      const brand = mailsCustomer ? (portal.branding?.name ?? "") : undefined;
      const declaration = declarationOf(resource, resolved, record?.declaration, brand);
      const sender = resolved.spec?.suspend ? undefined : resolved.sender;
      deletions.cancel(key);
      if (declaration) table.set({ key, subscription: declaration.subscription, sender });
      return { ...resolved, declaration };
    },
    remove: (key, record) => {
      requests.forget(key);
      deletions.begin(key, record);
    },
    status: ({ key, resource, resolved }, record) =>
      endpointStatus(resource, resolved, record, options.shares.ofEndpoint(key)),
    events: (before, after) => [
      ...phaseEvents(before, after),
      ...filterEvents(before, after),
      ...shareEvents(before, after),
    ],
    filter: { source: ({ subscription }) => subscription?.filter, health: ({ filter }) => filter },
    load: async (keys) => new Map((await store.endpoints(keys)).map((record) => [record.key, record])),
    save: async (round) => {
      const declarations = new Map<EndpointKey, Declaring>();
      for (const [key, { declaration }] of round) if (declaration) declarations.set(key, declaration);
      await store.declare(declarations);
    },
    // Those deleted while no operator ran are known only to the store.
    rememberedKeys: async () => [...(await store.versions("all")).map(({ key }) => key), ...deletions.keys()],
    reconciled: (item) => requests.consider({ ...item, onHandled: () => endpoints.report(item.key, "urgent") }),
    betweenRounds: () => deletions.step(),
  });
  const storeWatch = watchStore(store, log, (key) => {
    if (endpoints.all().has(key)) endpoints.report(key, "routine");
    // Another replica may have added a delivery to an endpoint that is gone.
    else if (endpoints.inCharge && endpoints.serves(key) && !deletions.has(key)) endpoints.touch(key);
  });
  return { endpoints, storeWatch };
}
