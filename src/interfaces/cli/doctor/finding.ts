export interface Finding {
  /** A `note` is worth knowing, or could not be checked, and does not fail the command. */
  readonly level: "ok" | "note" | "problem";
  readonly subject: string;
  readonly message: string;
  /** To be run in this order. */
  readonly commands?: readonly string[];
}

/** How suggested commands begin, so that they work on the cluster and the namespace that were checked. */
export interface Shell {
  readonly namespace: string;
  readonly kubectl: (args: string, namespace?: string) => string;
  readonly hookferry: (args: string) => string;
  /** Resources are files, which no kubectl command can change. */
  readonly inFiles?: boolean;
}

export function finding(level: Finding["level"], subject: string, message: string, ...commands: string[]): Finding {
  return { level, subject, message, commands: commands.length > 0 ? commands : undefined };
}
