import { describe, expect } from "vitest";
import { chaos } from "../chaos/chaos.js";
import { test } from "../support/cluster-rig.js";

describe.concurrent("a short chaos run loses nothing, keeps order, and leaves status right", () => {
  test("on three replicas and PostgreSQL", { timeout: 240_000, tags: ["long"] }, async ({ cluster }) => {
    const faults = [
      "receiver-reset",
      "pause-leader",
      "postgres-crash",
      "postgres-cut-leader",
      "kill",
      "rolling-restart",
    ] as const;
    const report = await chaos(cluster.access.tools, { store: "postgres", events: 1200, faults, seed: 1 });
    expect(report).toMatchObject({ broken: [], faults, lost: 0 });
    expect(report.accepted).toBeGreaterThanOrEqual(1200);
  });

  test("on SQLite", { timeout: 240_000, tags: ["long"] }, async ({ cluster }) => {
    const faults = [
      "kill",
      "receiver-hang",
      "handover-kill-old",
      "full-disk",
      "backfill-kill",
      "handover-kill-new",
      "receiver-endless",
    ] as const;
    const report = await chaos(cluster.access.tools, { store: "sqlite", events: 1200, faults, seed: 1 });
    expect(report).toMatchObject({ broken: [], lost: 0 });
    expect(report.accepted).toBeGreaterThanOrEqual(1200);
  });
});
