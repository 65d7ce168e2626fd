import { statusTime } from "../../core/formats/time.js";
import { NO_SOURCE_COUNTS, type SourceCounts } from "../../core/model/source-counts.js";
import { resolveSource, type Source } from "../../ingest/sources/resolve.js";
import { WEBHOOK_SOURCE } from "../../resources/kinds.js";
import type { SourceStatus } from "../../resources/source.js";
import { type ControllerOptions, ReconcileLoop } from "../reconcile-loop.js";
import type { OwnStatus, Reconciled } from "../reconciler.js";
import { problemText } from "../status/conditions.js";
import { filterEvents, filtering } from "../status/filtering.js";
import type { SourceCounter } from "./counter.js";

export type SourceController = ReconcileLoop<Source, SourceCounts>;

const ADVICE =
  "The items are kept: hookferry events --unmatched lists them, and hookferry backfill --left-out sends them.";

function sourceStatus({ key, resolved }: Reconciled<Source>, stored = NO_SOURCE_COUNTS): OwnStatus {
  const { spec, keyRef, problem } = resolved;
  const { lastEventAt, lastError, filter: health, ...counts } = stored;
  const { filter, conditions, error } = filtering(spec?.filter, health, ADVICE);
  const fields: Partial<SourceStatus> = {
    path: `/v1/sources/${key}${spec?.verify.scheme === "pathToken" ? "/{token}" : ""}`,
    secretName: keyRef?.name,
    ...counts,
    filter,
    lastEventTime: lastEventAt === undefined ? undefined : statusTime(lastEventAt),
    lastError: problemText(problem) ?? error ?? lastError,
  };
  return { fields, conditions };
}

export function sourceController(options: ControllerOptions, counter: SourceCounter): SourceController {
  return new ReconcileLoop<Source, SourceCounts>(options, {
    kind: WEBHOOK_SOURCE,
    resolve: (_key, resource, secrets) => resolveSource(resource, secrets),
    load: () => counter.totals(),
    status: sourceStatus,
    events: filterEvents,
    filter: { source: ({ spec }) => spec?.filter, health: ({ filter }) => filter },
  });
}
