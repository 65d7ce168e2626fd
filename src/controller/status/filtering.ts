import { digestOf } from "../../core/expressions/expression.js";
import { FAILURES_IN_A_ROW, type FilterHealth, isFailing } from "../../core/model/filter-health.js";
import type { FilterStatus } from "../../resources/status.js";
import type { ClusterEvent } from "../cluster/cluster.js";
import { conditionsOf, type Finding } from "./conditions.js";

export interface Filtering {
  readonly filter?: FilterStatus;
  readonly conditions: Finding[];
  /** Set while the filter is failing. */
  readonly error?: string;
}

/** `status.filter` and the condition `Filtering`, of any kind. `advice` says how to get at the events that were missed. */
export function filtering(source: string | undefined, health: FilterHealth | undefined, advice: string): Filtering {
  if (source === undefined) return { conditions: [] };
  const { matched = 0, rejected = 0, errors = 0, lastError } = health ?? {};
  const filter = { matched, rejected, errors, lastError };
  if (!isFailing(health, digestOf(source))) {
    const message = "The latest evaluations have not all failed.";
    return { filter, conditions: health ? [{ type: "Filtering", status: "True", reason: "Working", message }] : [] };
  }
  const message = `The last ${FAILURES_IN_A_ROW} evaluations all failed. ${lastError?.replace(/[^?]$/, "$&.")} ${advice}`;
  return {
    filter,
    conditions: [{ type: "Filtering", status: "False", reason: "FilterFailing", message }],
    error: lastError,
  };
}

/** The Kubernetes Event for a filter that has begun to fail. */
export function filterEvents(before: unknown, after: unknown): ClusterEvent[] {
  const [was, is] = [before, after].map((status) =>
    conditionsOf(status).find(({ type, status }) => type === "Filtering" && status === "False"),
  );
  return is && !was ? [{ type: "Warning", reason: is.reason, message: is.message }] : [];
}
