import type { EndpointController } from "../../../controller/endpoints/controller.js";
import { phaseOf } from "../../../controller/endpoints/status.js";
import { isoTime } from "../../../core/formats/time.js";
import { type EndpointKey, endpointKey, splitKey } from "../../../core/model/delivery.js";
import { TRAFFIC_STEP_MS, trafficAt } from "../../../core/model/traffic.js";
import type { Phase } from "../../../resources/endpoint/status.js";
import type { EndpointSummary, Store } from "../../../store/store.js";
import type { Names } from "../access.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import { knownParameters, pageOf } from "../parameters.js";
import * as api from "../schemas.js";
import { listOf } from "../selection.js";
import { mentions, namesIn, visibleKeys } from "./resources.js";

interface ListOptions {
  readonly endpoints: EndpointController;
  readonly store: Store;
}

interface Row extends Pick<EndpointSummary, "key" | "pending" | "delivered" | "failed"> {
  readonly phase: Phase | undefined;
}

const WORST_FIRST: readonly (Phase | undefined)[] = [
  "Invalid",
  "Disabled",
  "Failing",
  "Suspended",
  undefined,
  "Active",
];

/** The endpoints that a request names in its query, or else all of the namespace. */
export function chosenEndpoints(endpoints: EndpointController): (call: Call, namespace: string) => Names {
  return ({ query }, namespace) => {
    const named = listOf(query.get("endpoint") || undefined, "endpoint");
    return named ? { all: named } : { some: namesIn(endpoints, namespace) };
  };
}

/** Enough of each endpoint to filter and sort by, which is far cheaper than its status. */
async function rowsOf({ endpoints, store }: ListOptions, namespace: string, keys: EndpointKey[]): Promise<Row[]> {
  const summaries = new Map((await store.summaries(namespace)).map((summary) => [summary.key, summary]));
  return keys.map((key) => {
    const { pending = 0, delivered = 0, failed = 0, disabled, failing } = summaries.get(key) ?? {};
    const resolved = endpoints.all().get(key);
    const phase = resolved && phaseOf(resolved, Boolean(disabled), Boolean(failing));
    return { key, pending, delivered, failed, phase };
  });
}

async function list(options: ListOptions, call: Call, namespace: string): Promise<object> {
  const { endpoints } = options;
  const { search, customer, phase, sort, ...paging } = knownParameters(api.endpointsQuery, call);
  let keys = visibleKeys(endpoints, call, namespace).filter(
    (key) =>
      mentions(endpoints.resource(key), search) &&
      (customer === undefined || endpoints.all().get(key)?.subscription?.customer === customer),
  );
  const phases: Partial<Record<Phase, number>> = {};
  const ranked = phase !== undefined || sort !== undefined;
  if (ranked) {
    const rows = await rowsOf(options, namespace, keys);
    for (const row of rows) if (row.phase) phases[row.phase] = (phases[row.phase] ?? 0) + 1;
    if (sort === "health") rows.sort((a, b) => WORST_FIRST.indexOf(a.phase) - WORST_FIRST.indexOf(b.phase));
    else if (sort && sort !== "name") rows.sort((a, b) => b[sort] - a[sort]);
    keys = rows.filter((row) => !phase || row.phase === phase).map(({ key }) => key);
  }
  const { items, ...rest } = pageOf(keys, paging);
  return { items: await endpoints.describe(items), ...rest, phases: ranked ? phases : undefined };
}

async function traffic({ endpoints, store }: ListOptions, call: Call, namespace: string): Promise<api.Traffic> {
  const named = listOf(knownParameters(api.trafficQuery, call).endpoint, "endpoint");
  const keys =
    named?.map((name) => endpointKey(namespace, name)).filter((key) => endpoints.has(key)) ??
    visibleKeys(endpoints, call, namespace);
  const now = Date.now();
  const { minute, succeeded: steps } = trafficAt(undefined, now);
  const items = (await store.endpoints(keys)).map(({ key, activity }) => {
    const { succeeded, failed } = trafficAt(activity.traffic, now);
    return { endpoint: splitKey(key).name, succeeded: [...succeeded], failed: [...failed] };
  });
  return { start: isoTime((minute + 1 - steps.length) * TRAFFIC_STEP_MS), stepSeconds: TRAFFIC_STEP_MS / 1000, items };
}

export function endpointListRoutes(options: ListOptions): ApiRoute[] {
  const common = { method: "GET", needs: { verb: "list", resource: "webhookendpoints" }, inCluster: true } as const;
  return [
    {
      ...common,
      path: "/endpoints",
      about: (_call, namespace) => ({ some: namesIn(options.endpoints, namespace) }),
      doc: {
        id: "listEndpoints",
        summary: "The endpoints, with their status as of now.",
        query: api.endpointsQuery,
        answer: api.endpoints,
      },
      handle: async (call, namespace) => json(200, await list(options, call, namespace)),
    },
    {
      ...common,
      path: "/traffic",
      about: chosenEndpoints(options.endpoints),
      doc: {
        id: "getTraffic",
        summary: "Each endpoint's attempts in the last hour, by the minute.",
        query: api.trafficQuery,
        answer: api.traffic,
      },
      handle: async (call, namespace) => json(200, await traffic(options, call, namespace)),
    },
  ];
}
