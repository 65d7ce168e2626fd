import { z } from "zod";

export const statusTimeField = z.string().max(64).meta({ format: "date-time" });
export const count = z.int().meta({ format: "int64" });

export const MAX_MESSAGE_LENGTH = 1024;
export const message = z.string().max(MAX_MESSAGE_LENGTH);

const condition = z.object({
  type: z.string().max(64),
  status: z.enum(["True", "False", "Unknown"]),
  reason: z.string().max(128),
  message,
  observedGeneration: count,
  lastTransitionTime: statusTimeField,
});

export type Condition = z.output<typeof condition>;

/** What every kind's status begins with. */
export const commonStatus = {
  observedGeneration: count.default(-1).describe("The generation of the spec that this status describes."),
  conditions: z
    .array(condition)
    .max(8)
    .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
    .optional()
    .describe(
      "`Ready` says that the configuration is usable. `Stalled` needs a spec edit; `Reconciling` waits for something else.",
    ),
};

export const filterStatus = z.object({
  matched: count.describe("Evaluations that were true."),
  rejected: count.describe("Evaluations that were false."),
  errors: count.describe("Evaluations that failed, such as on a missing key."),
  lastError: message.optional().describe("Why the last of those failed."),
});

export type FilterStatus = z.output<typeof filterStatus>;
