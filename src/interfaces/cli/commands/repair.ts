import { type Command, Option } from "commander";
import { plural } from "../../../core/formats/text.js";
import { UserError } from "../../../core/runtime/errors.js";
import { pause } from "../../../core/runtime/loop.js";
import type { Repaired } from "../../api/schemas.js";
import { warningsOf } from "../../api/selection.js";
import { CLUSTER_OPTION, Client, type ClientOptions, clientCommand, Refusal } from "../client.js";
import { endRemarks, print, printJson, remark } from "../output.js";
import { type SelectionOptions, several, showWarnings, withSelection } from "../selection.js";

interface RepairOptions extends ClientOptions, SelectionOptions {
  readonly endpoint?: string;
  readonly all?: boolean;
  readonly state?: string;
  readonly leftOut?: boolean;
  readonly dryRun?: boolean;
}

const DONE = { replay: "Replayed", cancel: "Cancelled", backfill: "Backfilled" } as const;
type Action = keyof typeof DONE;

/** Between two reports of progress. */
const STEP = 2000;
/** How long a job that has begun waits for Hookferry to come back. */
const PATIENCE_MS = 120_000;

async function byId(client: Client, action: Action, ids: readonly string[], dryRun?: boolean): Promise<Repaired> {
  let count = 0;
  for (const id of ids) {
    try {
      const path = `/deliveries/${encodeURIComponent(id)}/${action}`;
      count += (await client.call<Repaired>("POST", path, { query: { dryRun } })).count;
    } catch (error) {
      if (!(error instanceof Refusal) || (error.status !== 404 && error.status !== 409)) throw error;
      remark(`hookferry: ${id}: ${error.message}`);
      process.exitCode = 1;
    }
  }
  return { count };
}

/** A step can be asked for again, since it goes by position and does nothing twice. */
async function throughRestarts<T>(step: () => Promise<T>): Promise<T> {
  for (let deadline: number | undefined; ; await pause(500)) {
    try {
      return await step();
    } catch (error) {
      const passing =
        error instanceof Refusal ? error.status === 429 || error.status >= 502 : error instanceof UserError;
      if (!passing || Date.now() > (deadline ?? Number.POSITIVE_INFINITY)) throw error;
      if (deadline === undefined) remark(`Waiting: ${(error as Error).message.split("\n")[0]}`);
      deadline ??= Date.now() + PATIENCE_MS;
    }
  }
}

async function inBulk(client: Client, action: Action, options: RepairOptions): Promise<Repaired> {
  const { endpoint, state, type, customer, since, until, leftOut, dryRun } = options;
  const one = endpoint !== undefined && !endpoint.includes(",");
  const path = one ? `/endpoints/${encodeURIComponent(endpoint)}/${action}` : `/${action}`;
  const chosen = { endpoint: one ? undefined : endpoint, state, type, customer, since, until, leftOut, dryRun };
  const each = new Map<string, number>();
  const warnings: string[] = [];
  for (let [count, token] = [0, undefined as string | undefined]; ; ) {
    const call = () => client.call<Repaired>("POST", path, { query: { ...chosen, limit: STEP, continue: token } });
    const step: Repaired = await (token ? throughRestarts(call) : call());
    count += step.count;
    token = step.continue;
    warnings.push(...(step.warnings ?? []));
    for (const [name, part] of Object.entries(step.endpoints ?? {})) each.set(name, (each.get(name) ?? 0) + part);
    if (!token) return { count, endpoints: one ? undefined : Object.fromEntries(each), ...warningsOf(warnings) };
    remark(`${dryRun ? "Found" : DONE[action]} ${count} so far…`, "passing");
  }
}

async function report(action: Action, work: Promise<Repaired>, { output, dryRun }: RepairOptions): Promise<void> {
  const result = await work.finally(endRemarks);
  showWarnings(result);
  if (output === "json") return printJson(result);
  const each = Object.entries(result.endpoints ?? {}).map(([name, count]) => `\n  ${name}: ${count}`);
  print(
    `${dryRun ? `Would ${action}` : DONE[action]} ${plural(result.count, "delivery", "deliveries")}.${each.join("")}`,
  );
}

function bulkCommand(program: Command, action: Action, description: string): Command {
  return withSelection(clientCommand(program, action, description))
    .option("-e, --endpoint <name>", "work on this endpoint (repeatable)", several)
    .addOption(new Option("--all", "work on every endpoint of the namespace").conflicts("endpoint"))
    .option("--dry-run", "count, and change nothing")
    .option(...CLUSTER_OPTION);
}

function addRepair(program: Command, action: "replay" | "cancel", description: string): Command {
  return bulkCommand(program, action, description)
    .argument("[id...]", "deliveries, instead of --endpoint or --all")
    .action(async (ids: string[], options: RepairOptions, command: Command) => {
      const { endpoint, all, state, type, customer, since, until, dryRun } = options;
      if (
        ids.length > 0
          ? (endpoint ?? all ?? state ?? type ?? customer ?? since ?? until) !== undefined
          : !endpoint && !all
      )
        command.error("error: give either the ids of deliveries, or --endpoint or --all with any filters");
      const client = await Client.connect(options);
      await report(
        action,
        ids.length > 0 ? byId(client, action, ids, dryRun) : inBulk(client, action, options),
        options,
      );
    });
}

export function addRepairs(program: Command): void {
  addRepair(program, "replay", "send finished deliveries again, with their ids").addOption(
    new Option("--state <state>", "with --endpoint or --all (default: failed)").choices([
      "failed",
      "cancelled",
      "delivered",
    ]),
  );
  addRepair(program, "cancel", "give up pending deliveries");
  bulkCommand(program, "backfill", "send kept events that an endpoint matches now, and was never given")
    .argument("[endpoint...]", "the same as --endpoint")
    .option("--left-out", "include the events on which a source's filter failed")
    .action(async (names: string[], options: RepairOptions, command: Command) => {
      const endpoint = [...names, options.endpoint ?? []].flat().join(",") || undefined;
      if (Boolean(endpoint) === Boolean(options.all)) command.error("error: give either endpoints, or --all");
      await report("backfill", inBulk(await Client.connect(options), "backfill", { ...options, endpoint }), options);
    });
}
