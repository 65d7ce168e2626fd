// A batch's id and members are committed before its first attempt, and never change. Otherwise a retry could carry other
// events under an id that the receiver has already seen, and the receiver would drop them as a repeat.
import { uuidV7 } from "../../core/formats/uuid.js";
import { type BatchPolicy, batchWindow } from "../../core/model/flow.js";
import { columns, type Sql } from "../database.js";
import type { EndpointRow } from "../rows/endpoints.js";
import type { DueRow } from "./due.js";

const GATHER = columns("deliveries", { seq: "int", gathering: "text", due_at: "int" });

/** About what an envelope adds to an event's data and attributes. */
const ENVELOPE_BYTES = 200;

interface Member {
  readonly seq: number;
  readonly created_at: number;
  readonly due_at: number | null;
  readonly size: number;
}

/**
 * Moves `due` into open batches, and seals those that are ready. Only the first member of an open batch has a due
 * time: the time that the batch goes out. A batch is sealed on time only when that member turns up among `due`.
 * Since `due` comes in order of time, every event that belongs in the batch has been gathered by then.
 */
export async function gather(
  sql: Sql,
  row: EndpointRow,
  policy: BatchPolicy,
  due: readonly DueRow[],
  now: number,
): Promise<void> {
  const groupOf = ({ gathering, subject }: DueRow): string => gathering ?? (policy.bySubject ? (subject ?? "") : "");
  const fresh = due.filter(({ gathering }) => gathering === null);
  const timedOut = new Set(due.filter(({ gathering }) => gathering !== null).map(({ seq }) => seq));
  await sql.update(
    GATHER,
    fresh.map((delivery) => ({ seq: delivery.seq, gathering: groupOf(delivery), due_at: null })),
  );

  for (const group of new Set(due.map(groupOf))) {
    for (let open = await readOpen(sql, row, group, policy); open[0]; open = await readOpen(sql, row, group, policy)) {
      const [first] = open;
      const { closesAt, sendAt } = batchWindow(policy, first.created_at);
      const members = fitting(
        open.filter(({ created_at }) => created_at < closesAt),
        policy.maxBytes,
      );
      const isFull = !policy.schedule && (members.length === policy.maxEvents || members.length < open.length);
      if (!isFull && !open.some(({ seq }) => timedOut.has(seq) && sendAt <= now)) {
        if (first.due_at !== sendAt) await sql.run("UPDATE deliveries SET due_at = ? WHERE seq = ?", sendAt, first.seq);
        break;
      }
      await sql.run(
        "UPDATE deliveries SET batch_id = ?, gathering = NULL, due_at = CASE WHEN seq = ? THEN created_at END WHERE seq IN (?)",
        uuidV7(now),
        first.seq,
        members.map(({ seq }) => seq),
      );
    }
  }
}

function readOpen(sql: Sql, { id }: EndpointRow, group: string, { maxEvents }: BatchPolicy): Promise<Member[]> {
  return sql.all<Member>(
    `SELECT d.seq, d.created_at, d.due_at, e.size + length(e.id || e.type || e.source || coalesce(e.subject, '')) AS size
     FROM deliveries d JOIN events e ON e.seq = d.event_seq
     WHERE d.endpoint_id = ? AND d.gathering = ? ORDER BY d.seq LIMIT ?`,
    id,
    group,
    maxEvents,
  );
}

/** The first members that stay within the size limit together, and always at least one. */
function fitting(members: readonly Member[], maxBytes: number): readonly Member[] {
  let bytes = 0;
  const tooMany = members.findIndex(({ size }) => {
    bytes += size + ENVELOPE_BYTES;
    return bytes > maxBytes;
  });
  return tooMany < 0 ? members : members.slice(0, Math.max(1, tooMany));
}

export async function batchMembers(
  sql: Sql,
  batchIds: readonly string[],
): Promise<{ seq: number; batch_id: string }[]> {
  if (batchIds.length === 0) return [];
  return sql.all(
    "SELECT seq, batch_id FROM deliveries WHERE batch_id IN (?) AND batch_id IS NOT NULL AND finished_at IS NULL ORDER BY seq",
    batchIds,
  );
}

/** These deliveries, and the other members of their batches. */
export async function withBatchMembers(sql: Sql, seqs: readonly number[]): Promise<number[]> {
  const members = await sql.all<{ seq: number }>(
    "SELECT seq FROM deliveries WHERE batch_id IS NOT NULL AND batch_id IN (SELECT batch_id FROM deliveries WHERE seq IN (?))",
    seqs,
  );
  return [...new Set([...seqs, ...members.map(({ seq }) => seq)])];
}
