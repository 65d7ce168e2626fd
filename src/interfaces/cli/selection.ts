import type { Command } from "commander";
import { remark } from "./output.js";

export interface SelectionOptions {
  readonly type?: string;
  readonly customer?: string;
  readonly since?: string;
  readonly until?: string;
}

/** Gathers a flag's values with commas between them, as the API takes them. */
export function several(text: string, earlier: string | undefined): string {
  return earlier === undefined ? text : `${earlier},${text}`;
}

export function withSelection(command: Command): Command {
  return command
    .option("--type <pattern>", "only this event type, or family such as 'order.*' (repeatable)", several)
    .option("--customer <id>", "only this customer's")
    .option("--since <time>", "only from this date (UTC) or RFC 3339 time on, or from this long ago, such as 2h")
    .option("--until <time>", "only before it");
}

/** Shows what the API found odd about a request. */
export function showWarnings({ warnings = [] }: { readonly warnings?: readonly string[] }): void {
  for (const warning of warnings) remark(`warning: ${warning}`);
}
