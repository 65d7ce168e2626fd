import { type Command, Option } from "commander";
import { plural } from "../../../core/formats/text.js";
import type { Repaired } from "../../api/schemas.js";
import { Client, type ClientOptions, clientCommand, Refusal } from "../client.js";
import { endRemarks, print, printJson, remark } from "../output.js";
import { withTimeRange } from "./deliveries.js";

interface RepairOptions
  extends ClientOptions,
    Readonly<Partial<Record<"endpoint" | "state" | "type" | "since" | "until", string>>> {}

const DONE = { replay: "Replayed", cancel: "Cancelled" } as const;
type Action = keyof typeof DONE;

/** Between two reports of progress. */
const STEP = 2000;

async function byId(client: Client, action: Action, ids: readonly string[]): Promise<number> {
  let count = 0;
  for (const id of ids) {
    try {
      count += (await client.call<Repaired>("POST", `/deliveries/${encodeURIComponent(id)}/${action}`)).count;
    } catch (error) {
      if (!(error instanceof Refusal) || (error.status !== 404 && error.status !== 409)) throw error;
      remark(`hookferry: ${id}: ${error.message}`);
      process.exitCode = 1;
    }
  }
  return count;
}

async function inBulk(
  client: Client,
  action: Action,
  { endpoint = "", state, type, since, until }: RepairOptions,
): Promise<number> {
  for (let count = 0, token: string | undefined; ; ) {
    const query = { state, type, since, until, limit: STEP, continue: token };
    const step = await client.call<Repaired>("POST", `/endpoints/${encodeURIComponent(endpoint)}/${action}`, { query });
    count += step.count;
    token = step.continue;
    if (!token) return count;
    remark(`${DONE[action]} ${count} so far…`, "passing");
  }
}

function addRepair(program: Command, action: Action, description: string): Command {
  return withTimeRange(clientCommand(program, action, description))
    .argument("[id...]", "deliveries")
    .option("-e, --endpoint <name>", "instead of ids: all of this endpoint's")
    .action(async (ids: string[], options: RepairOptions, command: Command) => {
      const { endpoint, state, type, since, until } = options;
      if (ids.length > 0 ? (endpoint ?? state ?? type ?? since ?? until) !== undefined : !endpoint) {
        command.error("error: give either the ids of deliveries, or --endpoint with any filters");
      }
      const client = await Client.connect(options);
      const count = await (endpoint ? inBulk(client, action, options) : byId(client, action, ids)).finally(endRemarks);
      if (options.output === "json") printJson({ count });
      else print(`${DONE[action]} ${plural(count, "delivery", "deliveries")}.`);
    });
}

export function addRepairs(program: Command): void {
  addRepair(program, "replay", "send finished deliveries again, with their ids").addOption(
    new Option("--state <state>", "with --endpoint (default: failed)").choices(["failed", "cancelled", "delivered"]),
  );
  addRepair(program, "cancel", "give up pending deliveries");
}
