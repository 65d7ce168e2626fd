import type { Logger } from "pino";
import type { Peers } from "./peers.js";
import type { StoreOptions } from "./sql-store.js";
import { openInThread } from "./sqlite/thread/client.js";
import type { Store } from "./store.js";

export interface StoreChoice extends StoreOptions {
  readonly dataDir: string;
  readonly databaseUrl?: string;
  readonly databaseCaFile?: string;
}

/** The store that the flags name, and the replicas that share it if it can be shared. Each loads only its own driver. */
export async function openStore(
  choice: StoreChoice,
  log: Logger,
): Promise<{ readonly store: Store; readonly peers?: Peers }> {
  const { databaseUrl, databaseCaFile } = choice;
  if (databaseUrl === undefined) return { store: await openInThread(choice) };
  const [{ sqlStore }, { openPostgres }, { PostgresPeers }] = await Promise.all([
    import("./sql-store.js"),
    import("./postgres/postgres.js"),
    import("./postgres/peers.js"),
  ]);
  const target = { databaseUrl, databaseCaFile };
  return { store: sqlStore(await openPostgres(target, log), choice), peers: new PostgresPeers(target, log) };
}
