import type { Command } from "commander";
import { plural } from "../../../core/formats/text.js";
import type { Erased } from "../../api/schemas.js";
import { CLUSTER_OPTION, Client, type ClientOptions, clientCommand, Refusal } from "../client.js";
import { print, printJson, remark } from "../output.js";

interface EraseOptions extends ClientOptions {
  readonly subject?: string[];
  readonly source?: string;
  readonly customer?: string;
  readonly dryRun?: boolean;
}

async function erase(ids: string[], options: EraseOptions, command: Command): Promise<void> {
  const { subject: subjects = [], source, customer, dryRun } = options;
  const isWhole = customer !== undefined && ids.length + subjects.length === 0;
  if (ids.length > 0 === subjects.length > 0 && !isWhole)
    command.error("error: give either the ids of events, or --subject, or --customer alone");
  if (source !== undefined && ids.length === 0) command.error("error: --source goes with the ids of events");
  const client = await Client.connect(options);
  const requests = [
    ...ids.map((id) => ({ path: `/events/${encodeURIComponent(id)}`, query: { source, customer, dryRun } })),
    ...subjects.map((subject) => ({ path: "/events", query: { subject, customer, dryRun } })),
    ...(isWhole ? [{ path: "/events", query: { customer, dryRun } }] : []),
  ];
  const total = { count: 0, cancelled: 0 };
  for (const { path, query } of requests) {
    const answer = await client.call<Erased>("DELETE", path, { query }).catch((error: unknown): Erased => {
      if (error instanceof Refusal && error.status === 404) return { count: 0, warnings: [error.message] };
      throw error;
    });
    total.count += answer.count;
    total.cancelled += answer.cancelled ?? 0;
    for (const warning of answer.warnings ?? []) remark(`hookferry: ${warning}`);
    if (answer.count === 0) process.exitCode = 1;
  }
  if (options.output === "json") printJson(total);
  else if (dryRun) print(`Would erase ${plural(total.count, "event")}.`);
  else
    print(
      `Erased ${plural(total.count, "event")}, and cancelled ${plural(total.cancelled, "delivery", "deliveries")}.`,
    );
}

export function addErase(program: Command): void {
  clientCommand(program, "erase", "remove events' data and every copy of it, and cancel what is pending")
    .argument("[id...]", "events")
    .option(
      "--subject <subject>",
      "instead of ids: every event about this subject (repeatable)",
      (subject: string, earlier: string[] = []) => [...earlier, subject],
    )
    .option("--customer <id>", "only this customer's; by itself, all of them")
    .option("--source <source>", "the events' source, if several have used an id")
    .option("--dry-run", "count, and change nothing")
    .option(...CLUSTER_OPTION)
    .action(erase);
}
