// A dedupe key is held as a row in `permits` until its window ends. It is read and written under the endpoint's lock, in
// the commit that makes the delivery, so neither a restart nor a second replica lets a repeat through.
import type { DedupeKey } from "../../core/model/subscription.js";
import { columns, type Sql } from "../database.js";
import type { EndpointRow, RowOf } from "../rows/endpoints.js";
import type { Submission } from "../store.js";

const HOLD = columns("permits", { id: "text", endpoint_id: "int", scope: "text", expires_at: "int" });

interface Hold {
  readonly id: string;
  readonly endpoint_id: number;
  /** `dedupe <the first delivery's id> <its time>`. */
  readonly scope: string;
  readonly expires_at: number;
}

const holdId = ({ id }: EndpointRow, { digest }: DedupeKey): string => `${id}:${digest}`;

/** The keys that one commit's deliveries have. */
export class DedupeKeys {
  private readonly taken = new Map<string, Hold>();

  private constructor(private readonly held: Map<string, Hold>) {}

  /** Undefined if none of them has a key. */
  static read(sql: Sql, rowOf: RowOf, submissions: readonly Submission[]): Promise<DedupeKeys> | undefined {
    const ids: string[] = [];
    for (const { targets } of submissions)
      for (const { endpoint, dedupe } of targets) if (dedupe) ids.push(holdId(rowOf(endpoint), dedupe));
    if (ids.length === 0) return undefined;
    return sql
      .all<Hold>("SELECT id, endpoint_id, scope, expires_at FROM permits WHERE id IN (?)", ids)
      .then((holds) => new DedupeKeys(new Map(holds.map((hold) => [hold.id, hold]))));
  }

  /** The id of the delivery that holds this key, if any does. A window that has been shortened since counts as it is now. */
  holder(row: EndpointRow, key: DedupeKey, now: number): string | undefined {
    const hold = this.held.get(holdId(row, key));
    const [, first, at] = hold?.scope.split(" ") ?? [];
    return hold && now < Math.min(hold.expires_at, Number(at) + key.windowMs) ? first : undefined;
  }

  take(row: EndpointRow, key: DedupeKey, deliveryId: string, now: number): void {
    const id = holdId(row, key);
    const hold = { id, endpoint_id: row.id, scope: `dedupe ${deliveryId} ${now}`, expires_at: now + key.windowMs };
    this.held.set(id, hold);
    this.taken.set(id, hold);
  }

  async write(sql: Sql): Promise<void> {
    if (this.taken.size === 0) return;
    await sql.run("DELETE FROM permits WHERE id IN (?)", [...this.taken.keys()]);
    await sql.insert(HOLD, [...this.taken.values()]);
  }
}
