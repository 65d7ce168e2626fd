import type { Repaired } from "../../api/schemas.js";
import { h, nodes } from "../../web/dom.js";
import { ask, toast } from "../../web/live.js";
import { deliveries, number } from "../../web/parts.js";
import { field, PERIODS, warningNotes } from "./filters.js";
import type { Query, Scope } from "./session.js";

const ACTIONS = {
  replay: { verb: "Replay", done: "Replayed", says: "Each is sent again, with its original id." },
  backfill: {
    verb: "Backfill",
    done: "Backfilled",
    says: "Kept events that the endpoint matches now, and was never given, are sent oldest first.",
  },
};
const STATES = { failed: "Failed", cancelled: "Cancelled", delivered: "Delivered" };
const LEFT_OUT = { "": "Leave out", true: "Send too" };

/** Goes on until the route has no `continue`, or `going` says no. */
async function inSteps(
  scope: Scope,
  steps: readonly string[],
  query: Query,
  going: (count: number) => boolean,
): Promise<Repaired> {
  const total: Repaired = { count: 0, warnings: [] };
  do {
    const step = await scope.post<Repaired>(steps, { ...query, limit: "5000", continue: total.continue });
    total.count += step.count;
    total.warnings?.push(...(step.warnings ?? []));
    total.continue = step.continue;
  } while (total.continue && going(total.count));
  return total;
}

/** Starts from the page's filters, and shows the count before anything is done. With no `endpoint` it is for all. */
export async function bulkDialog(
  scope: Scope,
  action: keyof typeof ACTIONS,
  query: Query,
): Promise<string | undefined> {
  const { verb, done, says } = ACTIONS[action];
  const { endpoint, state = "" } = query;
  const steps = endpoint && !endpoint.includes(",") ? ["endpoints", endpoint, action] : [action];
  const found = h("div", { class: "stack", role: "status" });
  let asked = 0;
  const chosen = (): Query => ({
    endpoint: steps.length === 1 ? endpoint : undefined,
    ...Object.fromEntries(
      [...fields.querySelectorAll<HTMLInputElement>("[name]")].map(({ name, value }) => [name, value.trim()]),
    ),
  });
  const count = async (): Promise<void> => {
    const turn = ++asked;
    found.replaceChildren("Counting…");
    const shown = await inSteps(scope, steps, { ...chosen(), dryRun: "true" }, () => turn === asked).then(
      (total) => [h("strong", {}, `${deliveries(total.count)} will be sent.`), warningNotes(total)],
      (error: Error) => h("p", { class: "notice bad" }, error.message),
    );
    if (turn === asked) found.replaceChildren(...nodes(shown));
  };
  const fields = h(
    "div",
    { class: "filters", change: count },
    field({ label: "Type", name: "type" }, query.type),
    scope.namespace !== "" && field({ label: "Customer", name: "customer" }, query.customer),
    field({ label: "Period", name: "since", choices: PERIODS }, query.since),
    action === "replay"
      ? field({ label: "State", name: "state", choices: STATES }, state in STATES ? state : "failed")
      : field({ label: "What a source's filter failed on", name: "leftOut", choices: LEFT_OUT }),
  );
  void count();
  const unsearched = query.search && h("p", { class: "notice wait" }, "The search text does not narrow this down.");
  const body = [h("p", { class: "soft" }, says), unsearched, fields, found];
  const confirmed = await ask(`${verb} for ${endpoint || "every endpoint"}?`, body, verb);
  asked++;
  if (!confirmed) return undefined;
  const total = await inSteps(scope, steps, chosen(), (soFar) => {
    toast(`${done} ${number(soFar)} so far…`);
    return true;
  });
  return `${done} ${deliveries(total.count)}.`;
}
