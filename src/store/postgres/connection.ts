import pg from "pg";
import { codeOf } from "../../core/runtime/errors.js";

export interface PostgresTarget {
  readonly databaseUrl: string;
  readonly databaseCaFile?: string;
}

export const QUERY_MS = 20_000;

/** `sslmode` means what it does to psql. With a CA file, the server's certificate and name are always checked. */
export function clientConfig({ databaseUrl, databaseCaFile }: PostgresTarget): pg.ClientConfig {
  const url = new URL(databaseUrl);
  url.searchParams.set("uselibpqcompat", "true");
  if (databaseCaFile) {
    url.searchParams.set("sslmode", "verify-full");
    url.searchParams.set("sslrootcert", databaseCaFile);
  }
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  return {
    connectionString: url.href,
    types,
    application_name: "hookferry",
    connectionTimeoutMillis: 5000,
    query_timeout: QUERY_MS,
    keepAlive: true,
  };
}

const SETTINGS = {
  // A replica that freezes in a transaction holds endpoints' locks, and with them every publisher.
  idle_in_transaction_session_timeout: "5s",
  statement_timeout: "15s",
  transaction_timeout: "20s",
  tcp_user_timeout: "10s",
  // A queue's statistics are always out of date. Every query is written to walk an index, in the order of its joins.
  enable_seqscan: "off",
  enable_bitmapscan: "off",
  enable_hashjoin: "off",
  enable_mergejoin: "off",
  join_collapse_limit: "1",
  plan_cache_mode: "force_generic_plan",
  max_parallel_workers_per_gather: "0",
  jit: "off",
  default_transaction_isolation: "read committed",
};

/** Settings that this server's version lacks are passed over. */
export async function prepareSession(client: pg.ClientBase): Promise<void> {
  await client.query(
    `SELECT set_config(name, wanted.value, false) FROM json_each_text($1) wanted JOIN pg_settings ON name = wanted.key
     UNION ALL SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`,
    [JSON.stringify(SETTINGS)],
  );
}

/** Whether the statement was fine, and the server or the way to it is not. */
export function isOutage(error: unknown): boolean {
  return !(error instanceof pg.DatabaseError) || /^(08|25|28|3D|40|53|55|57|58|XX)/.test(codeOf(error));
}
