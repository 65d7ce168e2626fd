import { INLINE_DATA_BYTES, type QueuedDelivery } from "../../core/model/delivery.js";
import type { Sql } from "../database.js";
import { EVENT_HEAD, type StoredEventHead, toEventHead } from "./events.js";

interface StoredQueued extends StoredEventHead {
  seq: number;
  id: string;
  created_at: number;
  attempts: number;
  excused_attempts: number;
  is_call: number;
  event_seq: number;
  data: Buffer | null;
}

/** These deliveries with their events, in the order given. Many small events are no smaller than one large. */
export async function readQueued(
  sql: Sql,
  seqs: readonly number[],
  data: "small data" | "no data",
): Promise<QueuedDelivery[]> {
  if (seqs.length === 0) return [];
  const rows = await sql.all<StoredQueued>(
    `SELECT d.seq, d.id, d.created_at, d.attempts, d.excused_attempts, d.is_call, d.event_seq, ${EVENT_HEAD},
            CASE WHEN e.size <= ${data === "no data" ? -1 : INLINE_DATA_BYTES} THEN e.data END AS data
     FROM deliveries d JOIN events e ON e.seq = d.event_seq WHERE d.seq IN (?)`,
    seqs,
  );
  const bySeq = new Map(rows.map((row) => [row.seq, row]));
  return seqs.flatMap((seq) => {
    const row = bySeq.get(seq);
    if (!row) return [];
    return {
      seq,
      id: row.id,
      createdAt: row.created_at,
      attempts: row.attempts,
      excusedAttempts: row.excused_attempts,
      isCall: row.is_call === 1,
      eventSeq: row.event_seq,
      event: toEventHead(row),
      size: row.size,
      data: row.data ?? undefined,
    };
  });
}
