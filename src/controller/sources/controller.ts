import { statusTime } from "../../core/formats/time.js";
import { NO_SOURCE_COUNTS, type SourceCounts } from "../../core/model/source-counts.js";
import { resolveSource, type Source } from "../../ingest/sources/resolve.js";
import { WEBHOOK_SOURCE } from "../../resources/kinds.js";
import type { SourceStatus } from "../../resources/source.js";
import { type ControllerOptions, ReconcileLoop } from "../reconcile-loop.js";
import type { SourceCounter } from "./counter.js";

export type SourceController = ReconcileLoop<Source, SourceCounts>;

export function sourceController(options: ControllerOptions, counter: SourceCounter): SourceController {
  return new ReconcileLoop<Source, SourceCounts>(options, {
    kind: WEBHOOK_SOURCE,
    resolve: (_key, resource, secrets) => resolveSource(resource, secrets),
    load: () => counter.totals(),
    status: ({ key, resolved: { spec, keyRef } }, { lastEventAt, ...counts } = NO_SOURCE_COUNTS) => ({
      fields: {
        path: `/v1/sources/${key}${spec?.verify.scheme === "pathToken" ? "/{token}" : ""}`,
        secretName: keyRef?.name,
        ...counts,
        lastEventTime: lastEventAt === undefined ? undefined : statusTime(lastEventAt),
      } satisfies Partial<SourceStatus>,
    }),
  });
}
