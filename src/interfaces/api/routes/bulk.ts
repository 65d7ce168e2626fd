import { setImmediate as nextTurn } from "node:timers/promises";
import type { EndpointController } from "../../../controller/endpoints/controller.js";
import { quote } from "../../../core/formats/text.js";
import { type EndpointKey, splitKey } from "../../../core/model/delivery.js";
import { badField, Problem } from "../../../core/runtime/problem.js";
import { type Backfill, explainPassedOver, nothingPassedOver } from "../../../ingest/backfill.js";
import type { Position, RepairStep } from "../../../store/log/history.js";
import type { Store } from "../../../store/store.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";
import type { Call } from "../http/router.js";
import { bodyFields, fromToken, parameters, toToken } from "../parameters.js";
import * as api from "../schemas.js";
import { listOf, readSelection, selectionWarnings, warningsOf } from "../selection.js";
import { DELIVERIES } from "./deliveries.js";
import { chosenEndpoints } from "./endpoint-list.js";
import { existingEndpoint, namedEndpoint } from "./endpoints.js";
import { visibleKeys } from "./resources.js";

export interface BulkOptions {
  readonly store: Store;
  readonly endpoints: EndpointController;
  readonly backfill: Backfill;
  readonly wake: (key: EndpointKey) => void;
}

const ACTIONS = {
  replay: { schema: api.replayQuery, does: "Replays deliveries, by default the failed ones," },
  cancel: { schema: api.cancelQuery, does: "Cancels the pending deliveries" },
  backfill: { schema: api.backfillQuery, does: "Makes deliveries of the kept events that were missed," },
};
type Action = keyof typeof ACTIONS;

/** A caller who gives a `limit` wants to show progress, also through a long stretch in which nothing is found. */
const ANSWER_WITHIN_MS = 2000;

/** Takes the endpoints in order of name, each oldest first. `continue` is where it stopped: a position, and that endpoint. */
async function run(
  action: Action,
  { store, backfill, wake }: BulkOptions,
  call: Call,
  namespace: string,
  keys: readonly EndpointKey[],
  given: api.BulkQuery,
): Promise<api.Repaired & { endpoints: Record<string, number> }> {
  const { state, dryRun, leftOut, limit = Number.POSITIVE_INFINITY } = given;
  const [, numbers, from = ""] = /^([^.]*)\.?(.*)$/s.exec(given.continue ?? "") ?? [];
  const [startedAt = Date.now(), createdAt, seq = 0] = fromToken(given.continue && numbers, 3) ?? [];
  const selection = readSelection(given, startedAt);
  const until = Math.min(selection.until ?? startedAt + 1, startedAt + 1);
  const warnings = given.continue || call.only ? [] : await selectionWarnings(store, namespace, selection);
  const deadline = given.limit ? Date.now() + ANSWER_WITHIN_MS : Number.POSITIVE_INFINITY;
  const endpoints: Record<string, number> = {};
  let count = 0;
  let token: string | undefined;
  for (const key of keys.filter((each) => splitKey(each).name >= from)) {
    const { name } = splitKey(key);
    const passedOver = nothingPassedOver();
    const resumes = createdAt !== undefined && (from === "" || from === name);
    let after: Position | undefined = resumes ? { createdAt, seq } : { createdAt: 0, seq: 0 };
    while (after && count < limit && Date.now() < deadline) {
      const range: Parameters<Backfill["step"]>[1] = { ...selection, until, dryRun, after };
      const step: RepairStep =
        action === "backfill"
          ? await backfill.step(key, { ...range, leftOut }, passedOver)
          : await store.repairMany(action, key, { ...range, state, startedAt, limit: limit - count }, Date.now());
      if (step.count > 0) endpoints[name] = (Object.hasOwn(endpoints, name) ? (endpoints[name] ?? 0) : 0) + step.count;
      if (step.count > 0 && !dryRun && action !== "backfill") wake(key);
      count += step.count;
      after = step.next;
      await nextTurn();
    }
    warnings.push(...explainPassedOver(name, passedOver));
    token = after && `${toToken(startedAt, after.createdAt, after.seq)}.${name}`;
    if (token) break;
  }
  if (keys.length === 0) warnings.push("there are no endpoints here");
  return { count, continue: token, ...warningsOf(warnings), endpoints };
}

/** An unset variable in a script must not come to mean every endpoint, or every customer. */
async function chosen(call: Call): ReturnType<typeof bodyFields> {
  const fields = await bodyFields(call);
  for (const name of ["endpoint", "customer"])
    if (call.query.get(name) === "" || fields?.value(name) === "") throw badField(name, "is empty");
  return fields;
}

export function bulkRoutes(options: BulkOptions): ApiRoute[] {
  const { endpoints } = options;
  const common = { needs: { verb: "update", ...DELIVERIES }, inCluster: true, method: "POST" } as const;
  return (Object.keys(ACTIONS) as Action[]).flatMap((action): ApiRoute[] => {
    const { schema: one, does } = ACTIONS[action];
    const many = one.extend(api.someEndpoints);
    return [
      {
        ...common,
        path: `/endpoints/:name/${action}`,
        doc: {
          id: `${action}Deliveries`,
          summary: `${does} of one endpoint.`,
          query: one,
          body: one,
          answer: api.repaired,
        },
        handle: async (call, namespace) => {
          const key = namedEndpoint(endpoints, call, namespace);
          const given = parameters<api.BulkQuery>(one, call, await chosen(call));
          if (given.continue?.includes(".") && !given.continue.endsWith(`.${splitKey(key).name}`))
            throw badField("continue", "is for another endpoint");
          const { endpoints: _each, ...answer } = await run(action, options, call, namespace, [key], given);
          return json(200, answer);
        },
      },
      {
        ...common,
        path: `/${action}`,
        about: chosenEndpoints(endpoints),
        doc: {
          id: `${action}Many`,
          summary: `${does} of several endpoints, or of all.`,
          query: many,
          body: many,
          answer: api.repaired,
        },
        handle: async (call, namespace) => {
          const fields = await chosen(call);
          const given = parameters<api.BulkQuery>(many, call, fields);
          const names = listOf(given.endpoint, "endpoint");
          const stranger = names?.find((name) => call.only?.includes(name) === false);
          if (stranger !== undefined) throw new Problem(403, `you may not repair the deliveries of ${quote(stranger)}`);
          const named = names?.map((name) => existingEndpoint(endpoints, call, name, namespace));
          return json(
            200,
            await run(
              action,
              options,
              call,
              namespace,
              named?.sort() ?? visibleKeys(endpoints, call, namespace),
              given,
            ),
          );
        },
      },
    ];
  });
}
