import { z } from "zod";
import { EVENT_TYPE, MAX_EVENT_TYPE_LENGTH } from "../core/model/event-types.js";
import { atMostOne, expression, matching, type Rule, text, withRules } from "./fields.js";
import { labelSelector } from "./selector.js";
import { commonStatus, count, filterStatus, message, statusTimeField } from "./status.js";

export const CHANGES = ["created", "updated", "deleted"] as const;
export type ChangeKind = (typeof CHANGES)[number];

const eventType = withRules(
  text(MAX_EVENT_TYPE_LENGTH),
  matching(EVENT_TYPE, "must be one type, such as settings.changed: letters, digits and . _ - / :"),
);

const changes = z.array(z.enum(CHANGES)).min(1).max(3).optional();

const rule = z.strictObject({
  type: eventType.describe("The event's type."),
  on: changes.describe("The changes that it is for. Default: `created` and `updated`."),
  true: changes.describe("The same as `on`, which kubectl and Helm turn into this unless it has quotes."),
  when: expression.optional().describe("CEL over `object` and `oldObject`: whether this change makes an event."),
  oncePer: expression.optional().describe("CEL: there is at most one event for each object and value."),
  after: eventType
    .optional()
    .describe("Another rule's type. There is at most one event after each of that rule's, for the same object."),
  data: expression.optional().describe("CEL: the event's data. Default: `{object, oldObject}`."),
});

const watchFields = {
  description: z.string().max(1024).optional().describe("What this watch is for."),
  preset: z
    .enum(["deployments", "statefulsets", "daemonsets", "jobs", "pods", "conditions"])
    .optional()
    .describe("Stands for `resource` and `events`. `conditions` needs a `resource`."),
  resource: z
    .strictObject({
      apiVersion: withRules(
        text(317),
        matching(
          /^([a-z0-9][a-z0-9.-]*\/)?[a-z0-9]+$/,
          "must be a version such as v1, or a group and a version such as apps/v1",
        ),
      ).describe("Such as `v1` or `apps/v1`."),
      kind: withRules(text(63), matching(/^[A-Za-z][A-Za-z0-9-]*$/, "must be a kind such as ConfigMap")).describe(
        "Such as `ConfigMap`.",
      ),
    })
    .optional()
    .describe("The kind of object to watch."),
  selector: labelSelector.optional().describe("The objects to watch. Default: all."),
  events: z
    .array(rule)
    .min(1)
    .max(32)
    .optional()
    .describe("Default: `resource.<Kind>.created`, `.updated` and `.deleted`."),
};

const RULES: Rule<Record<string, unknown>>[] = [
  atMostOne("preset", "events"),
  {
    cel: "has(self.resource) == (!has(self.preset) || self.preset == 'conditions')",
    holds: ({ resource, preset }) => (resource !== undefined) === (preset === undefined || preset === "conditions"),
    message: "set either preset or resource; only the preset conditions takes both",
  },
];

export const watchSpec = withRules(z.strictObject(watchFields), ...RULES);

export const clusterWatchSpec = withRules(
  z.strictObject({
    ...watchFields,
    namespaceSelector: labelSelector.optional().describe("The namespaces whose objects it watches. Default: all."),
  }),
  ...RULES,
);

export const watchStatus = z.object({
  ...commonStatus,
  objects: count.optional().describe("Objects that are being watched."),
  published: count.optional().describe("Events stored."),
  filter: filterStatus
    .optional()
    .describe("Changes that made an event, that made none, and on which an expression failed."),
  lastEventTime: statusTimeField.optional().describe("When an event was last stored."),
  lastError: message.optional().describe("What is wrong with the configuration or an expression."),
});

export type WatchSpec = z.output<typeof clusterWatchSpec>;
export type WatchRule = z.output<typeof rule>;
export type WatchStatus = z.output<typeof watchStatus>;
