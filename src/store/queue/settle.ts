// Settling stores what an attempt came to. The attempt, its deliveries' new state, the endpoint's counts and any notice
// are one commit, so that status can never disagree with the log. It is safe to repeat: a result that is already stored,
// or that comes under a lease that has passed, changes nothing. Otherwise a lost answer would count an attempt twice.

import { afterAttempt } from "../../core/model/activity.js";
import type { Attempt, DeliveryState } from "../../core/model/delivery.js";
import { expandRequest } from "../../core/model/logged-request.js";
import type { Notice } from "../../core/model/notice.js";
import { columns, ROW_BYTES, type Rows, type Sql } from "../database.js";
import { ATTEMPT, type AttemptRow, inline } from "../rows/attempts.js";
import { moveCount, notify, type RowOf } from "../rows/endpoints.js";
import type { Settlement } from "../store.js";
import { unparkNext } from "./ordering.js";
import { writeReservations } from "./rate-limits.js";

const OUTCOME = columns("deliveries", {
  seq: "int",
  state: "text",
  due_at: "int",
  finished_at: "int",
  attempts: "int",
  excused_attempts: "int",
  error: "text",
  weight: "int",
  first_attempt: "text",
});

interface Current {
  seq: number;
  id: string;
  type: string;
  subject: string | null;
  state: DeliveryState;
  finished_at: number | null;
  attempts: number;
  excused_attempts: number;
  erased: number;
  weight: number | null;
  first_attempt: string | null;
  error: string | null;
}

type Outcome = Rows<keyof typeof OUTCOME.types>[number] & { readonly state: DeliveryState };

/** The deliveries that `settle` is about to change. Their endpoints must be locked. */
export async function readUnsettled(sql: Sql, settlements: readonly Settlement[]): Promise<Current[]> {
  if (settlements.length === 0) return [];
  return sql.all<Current>(
    "SELECT seq, id, type, subject, state, finished_at, attempts, excused_attempts, erased, error, weight, first_attempt FROM deliveries WHERE seq IN (?)",
    settlements.flatMap(({ seqs }) => seqs),
  );
}

/** Writes each attempt, its deliveries' new state and the endpoint's counts together. */
export async function settle(
  sql: Sql,
  rowOf: RowOf,
  settlements: readonly Settlement[],
  found: readonly Current[],
): Promise<void> {
  const unsettled = new Map(found.map((row) => [row.seq, row]));
  const outcomes: Outcome[] = [];
  const attempts: AttemptRow[] = [];
  const applied = settlements.flatMap((settlement) => {
    const { attempt, verdict, holdUntil, health } = settlement;
    const row = rowOf(settlement.endpoint);
    if ((settlement.epoch ?? row.epoch) !== row.epoch) return [];
    const members = settlement.seqs.flatMap((seq) => unsettled.get(seq) ?? []);
    const [first] = members;
    // A settlement comes again if the answer to its commit was lost.
    if (!first || first.attempts >= attempt.number) return [];
    const next = members.find(({ state }) => state === "pending");
    const kept = members.some(({ erased }) => erased)
      ? { ...attempt, request: undefined, requestBody: undefined, responseBody: undefined }
      : attempt;
    for (const member of members) {
      unsettled.delete(member.seq);
      const inlined = sql.newFormat && members.length === 1 && member.attempts === 0 ? inline(kept) : undefined;
      if (!inlined) attempts.push(attemptRow(member, kept, member === first, sql.newFormat));
      const bytes =
        inlined?.length ??
        ROW_BYTES.attempt + (kept.responseBody?.length ?? 0) + ((member === first && kept.requestBody?.length) || 0);
      sql.grew(bytes);
      const outcome = outcomeOf(member, settlement, member === next, bytes, inlined);
      outcomes.push(outcome);
      moveCount(row, member.state, outcome.state, 1, member.weight ?? 0);
      if (member.weight !== null) moveCount(row, undefined, outcome.state, 0, bytes);
      if (member.state === "pending" && verdict.kind === "failed")
        notify(row, noticeOf("delivery.failed", member, settlement, verdict.reason));
    }
    const news = {
      attempt,
      deliveryId: first.id,
      eventType: first.type,
      exhausted: verdict.kind === "failed",
      holdUntil,
    };
    const wasDisabled = row.activity.disabled !== undefined;
    row.activity = afterAttempt(row.activity, news, health);
    const { disabled } = row.activity;
    if (disabled !== undefined && !wasDisabled) notify(row, noticeOf("endpoint.disabled", first, settlement, disabled));
    if (disabled === undefined && row.memo.troubled && verdict.kind === "delivered")
      notify(row, noticeOf("endpoint.recovered", first, settlement));
    return { row, settlement, subject: first.subject };
  });
  await sql.update(OUTCOME, outcomes);
  await sql.insert(ATTEMPT, attempts);
  for (const { row, settlement, subject } of applied) {
    if (settlement.reservations) await writeReservations(sql, row, settlement.reservations);
    if (row.memo.flow && settlement.verdict.kind !== "retry") await unparkNext(sql, row, [subject]);
  }
}

function outcomeOf(
  current: Current,
  { attempt, verdict, at }: Settlement,
  isFirst: boolean,
  bytes: number,
  inlined: string | undefined,
): Outcome {
  const { seq, state, finished_at, error } = current;
  const excused_attempts = current.excused_attempts + (verdict.kind === "retry" && verdict.excused ? 1 : 0);
  const becomes = (
    state: DeliveryState,
    finished_at: number | null,
    error?: string | null,
    due_at?: number,
  ): Outcome => ({
    seq,
    state,
    due_at,
    finished_at,
    attempts: current.attempts + 1,
    excused_attempts,
    error,
    weight: current.weight === null ? null : current.weight + bytes,
    first_attempt: inlined ?? current.first_attempt,
  });
  if (verdict.kind === "delivered") return becomes("delivered", at);
  // Cancelled while in flight: only a success, which the receiver has seen, overrules that.
  if (state !== "pending") return becomes(state, finished_at, error);
  if (verdict.kind === "retry") return becomes(state, null, attempt.error, isFirst ? verdict.at : undefined);
  return becomes("failed", at, verdict.reason);
}

function noticeOf(kind: Notice["kind"], { id, type }: Current, { at }: Settlement, reason?: string): Notice {
  return { kind, at, reason, deliveryId: id, eventType: type };
}

function attemptRow(
  { seq, id, attempts }: Current,
  attempt: Attempt,
  isFirst: boolean,
  newFormat: boolean,
): AttemptRow {
  const { request, startedAt } = attempt;
  return {
    delivery_seq: seq,
    number: attempts + 1,
    id: attempt.id,
    started_at: attempt.startedAt,
    duration_ms: attempt.durationMs,
    status_code: attempt.statusCode,
    error: attempt.error,
    request: request && !newFormat ? expandRequest(request, { deliveryId: id, startedAt }) : request,
    response_body: attempt.responseBody,
    request_body: isFirst ? attempt.requestBody : undefined,
  };
}
