import { splitKey } from "../../core/model/delivery.js";
import { ConfigError } from "../../endpoints/config-error.js";
import type { OperatorRules } from "../../endpoints/sender.js";
import { WEBHOOK_CUSTOMER, WEBHOOK_PORTAL } from "../../resources/kinds.js";
import { keyOf } from "../../resources/object.js";
import { isPortalMade } from "../../resources/portal.js";
import type { EndpointController } from "../endpoints/controller.js";
import { type ControllerOptions, ReconcileLoop } from "../reconcile-loop.js";
import { problemText } from "../status/conditions.js";
import { type StoreShares, shareEvents } from "../status/store-share.js";
import type { Registry } from "./registry.js";
import { type ResolvedPortal, resolveCustomer, resolvePortal } from "./resolve.js";

export const NEEDS_RIGHTS =
  "Hookferry may not make resources in this namespace; set the chart value portal.enabled: true";

const RECHECK_MS = 3000;

export interface PortalControllerOptions extends ControllerOptions {
  readonly registry: Registry;
  readonly rules: OperatorRules;
  readonly endpoints: () => EndpointController;
  /** Resolves to why the portal's port cannot be opened, if it cannot. */
  readonly openPort: () => Promise<string | undefined>;
}

/** What a portal needs of the installation is asked again for as long as it is missing. */
interface Check {
  readonly at: number;
  readonly problem: ConfigError | undefined;
}

export function portalController(options: PortalControllerOptions): ReconcileLoop<ResolvedPortal> {
  const { registry, rules, cluster } = options;
  const checks = new Map<string, Check>();
  const set = (key: string, resolved: ResolvedPortal | undefined): void => {
    const { namespace } = splitKey(key);
    const before = JSON.stringify(registry.portal(namespace)?.spec);
    for (const { resource } of registry.portals.set(key, resolved)) loop.report(keyOf(resource), "urgent");
    if (before === JSON.stringify(registry.portal(namespace)?.spec)) return;
    const endpoints = options.endpoints();
    for (const each of registry.endpointKeys(namespace)) {
      const endpoint = endpoints.resource(each);
      if (endpoint && isPortalMade(endpoint)) endpoints.touch(each);
    }
  };
  const clash = (resolved: ResolvedPortal, namespace: string): ConfigError | undefined => {
    const first = registry.first(namespace)?.resource.metadata.name;
    if (first !== resolved.resource.metadata.name)
      return new ConfigError("Conflict", [], `a namespace has one portal, and WebhookPortal "${first}" came first`);
    if (resolved.keyDigests.every((digest) => registry.portals.all(`key ${digest}`).length === 1)) return undefined;
    return new ConfigError(
      "Conflict",
      [],
      `another portal has the API key in Secret "${resolved.secretName}"; change it`,
    );
  };
  const check = async (namespace: string): Promise<ConfigError | undefined> => {
    const closed = await options.openPort();
    if (closed) return new ConfigError("PortalNotReady", [], closed);
    const may = await cluster.mayCreate(WEBHOOK_CUSTOMER, namespace).catch(() => true);
    return may ? undefined : new ConfigError("Forbidden", [], NEEDS_RIGHTS);
  };
  const loop: ReconcileLoop<ResolvedPortal> = new ReconcileLoop<ResolvedPortal>(options, {
    kind: WEBHOOK_PORTAL,
    optional: true,
    resolve: (key, resource, secrets) => {
      const resolved = resolvePortal(resource, secrets, rules);
      set(key, resolved);
      return resolved;
    },
    remove: (key) => {
      checks.delete(key);
      set(key, undefined);
    },
    refine: ({ key, resolved }) => {
      const found = checks.get(key);
      return (
        found && { ...resolved, problem: clash(resolved, splitKey(key).namespace) ?? resolved.problem ?? found.problem }
      );
    },
    status: ({ key, resolved: { secretName, problem } }) => {
      const { namespace } = splitKey(key);
      const [customers, endpoints] = [registry.customersIn(namespace).length, registry.endpointKeys(namespace).length];
      return { fields: { secretName, customers, endpoints, lastError: problemText(problem) } };
    },
    betweenRounds: async () => {
      for (const key of loop.all().keys()) {
        const last = checks.get(key);
        if (last && (!last.problem || Date.now() < last.at + RECHECK_MS)) continue;
        checks.set(key, { at: Date.now(), problem: await check(splitKey(key).namespace) });
        loop.report(key, "urgent");
      }
      return false;
    },
  });
  return loop;
}

export type CustomerController = ReconcileLoop<ReturnType<typeof resolveCustomer>>;

/** It also follows which customer each endpoint has. */
export function customerController(
  options: ControllerOptions,
  registry: Registry,
  portals: ReconcileLoop<ResolvedPortal>,
  endpoints: EndpointController,
  shares: StoreShares,
): CustomerController {
  const recount = (namespace: string): void => {
    const portal = registry.first(namespace);
    if (portal) portals.report(keyOf(portal.resource), "routine");
  };
  const set = (key: string, resolved: ReturnType<typeof resolveCustomer> | undefined): void => {
    for (const { resource } of registry.setCustomer(key, resolved?.customer)) loop.report(keyOf(resource), "urgent");
    recount(splitKey(key).namespace);
  };
  const loop: CustomerController = new ReconcileLoop(options, {
    kind: WEBHOOK_CUSTOMER,
    optional: true,
    resolve: (key, resource) => {
      const resolved = resolveCustomer(resource);
      set(key, resolved);
      return resolved;
    },
    remove: (key) => set(key, undefined),
    refine: ({ resolved }) => {
      const { customer } = resolved;
      const first = customer && registry.withId(customer.namespace, customer.spec.id);
      if (first === customer) return resolved;
      const message = `is also that of WebhookCustomer "${first?.resource.metadata.name}", which came first`;
      return { problem: new ConfigError("Conflict", ["spec", "id"], message) };
    },
    status: ({ resolved: { customer } }) => ({
      fields: {
        applicationId: customer?.appId,
        endpoints: customer && registry.endpointKeys(customer.namespace, customer.spec.id).length,
      },
      conditions: customer && shares.ofCustomer(customer.namespace, customer.spec.id),
    }),
    events: shareEvents,
  });
  endpoints.onChange((key, current, previous) => {
    const { namespace } = splitKey(key);
    for (const id of registry.moveEndpoint(key, current, previous)) {
      const customer = registry.withId(namespace, id);
      if (customer) loop.report(keyOf(customer.resource), "routine");
      recount(namespace);
    }
  });
  return loop;
}
