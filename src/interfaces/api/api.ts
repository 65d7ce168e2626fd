import type { Calls } from "../../delivery/calls.js";
import type { EndpointTable } from "../../endpoints/table.js";
import {
  WEBHOOK_CUSTOMER,
  WEBHOOK_EVENT_TYPE,
  WEBHOOK_PORTAL,
  WEBHOOK_SOURCE,
  WEBHOOK_WATCH,
} from "../../resources/kinds.js";
import { type Gate, guarded } from "./api-route.js";
import type { Route } from "./http/router.js";
import { openApiRoute } from "./openapi.js";
import { type BulkOptions, bulkRoutes } from "./routes/bulk.js";
import { catalogueRoutes } from "./routes/catalogue.js";
import { logRoutes } from "./routes/deliveries.js";
import { endpointListRoutes } from "./routes/endpoint-list.js";
import { endpointRoutes } from "./routes/endpoints.js";
import { eraseRoutes } from "./routes/erase.js";
import { eventRoutes } from "./routes/events.js";
import { namespacesRoute } from "./routes/namespaces.js";
import { publishRoutes } from "./routes/publish.js";
import { type RepairOptions, repairRoutes } from "./routes/repair.js";
import { type Described, resourceRoutes } from "./routes/resources.js";

type Controller = Described & { all(): ReadonlyMap<string, unknown> };

export interface ApiParts
  extends BulkOptions,
    RepairOptions,
    Readonly<Record<"sources" | "watches" | "eventTypes" | "portals" | "customers", Controller>> {
  readonly table: EndpointTable;
  readonly calls: Calls;
}

/** Every route under `/v1`. Each but the OpenAPI document checks its caller's rights. */
export function apiRoutes(parts: ApiParts, gate: Gate): Route[] {
  const { sink, endpoints, sources, watches, eventTypes, portals, customers } = parts;
  const routes = [
    ...publishRoutes(sink),
    ...[endpointRoutes, endpointListRoutes, logRoutes, eventRoutes, repairRoutes, bulkRoutes, eraseRoutes].flatMap(
      (some) => some(parts),
    ),
    ...resourceRoutes("/sources", WEBHOOK_SOURCE, sources),
    ...resourceRoutes("/event-types", WEBHOOK_EVENT_TYPE, eventTypes),
    ...resourceRoutes("/watches", WEBHOOK_WATCH, watches, true),
    ...resourceRoutes("/portals", WEBHOOK_PORTAL, portals),
    ...resourceRoutes("/customers", WEBHOOK_CUSTOMER, customers),
    ...catalogueRoutes(sink.catalogue),
  ];
  return [
    ...routes.flatMap((route) => guarded(route, gate)),
    namespacesRoute(gate, [endpoints, sources, watches, eventTypes]),
    openApiRoute(routes),
  ];
}
