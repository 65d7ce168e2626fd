import type { Notice } from "../../core/model/notice.js";
import type { Sql } from "../database.js";
import { readEndpoints } from "../rows/endpoints.js";
import type { StoredNotice, WaitingMail } from "./maintenance.js";

export async function readNotices(sql: Sql, limit: number): Promise<StoredNotice[]> {
  const rows = await sql.all<{ seq: number; id: string; key: string; notice: string }>(
    "SELECT n.seq, n.id, p.key, n.notice FROM notices n CROSS JOIN endpoints p WHERE p.id = n.endpoint_id ORDER BY n.seq LIMIT ?",
    limit,
  );
  if (rows.length === 0) return [];
  const notices = rows.map(({ seq, id, key, notice }) => ({
    seq,
    id,
    endpoint: key,
    ...(JSON.parse(notice) as Notice),
  }));
  const events = await sql.all<{ id: string; event_id: string }>(
    "SELECT d.id, e.id AS event_id FROM deliveries d JOIN events e ON e.seq = d.event_seq WHERE d.id IN (?)",
    notices.map(({ deliveryId }) => deliveryId),
  );
  const eventIds = new Map(events.map(({ id, event_id }) => [id, event_id]));
  return notices.map((notice) => ({ ...notice, eventId: eventIds.get(notice.deliveryId) }));
}

export async function waitingMail(sql: Sql, now: number): Promise<WaitingMail[]> {
  if ((await sql.all("SELECT id FROM endpoints WHERE mail_due_at <= ? LIMIT 1", now)).length === 0) return [];
  const keys = await sql.all<{ key: string }>("SELECT key FROM endpoints WHERE mail_due_at IS NOT NULL");
  const rows = await readEndpoints(
    sql,
    keys.map(({ key }) => key),
  );
  return rows.flatMap(({ key, memo: { mailbox }, declaration }) =>
    mailbox?.digest
      ? [
          {
            ...mailbox,
            key,
            digest: mailbox.digest,
            emails: declaration?.emails ?? [],
            customer: declaration?.subscription.customer,
            brand: declaration?.brand,
          },
        ]
      : [],
  );
}
