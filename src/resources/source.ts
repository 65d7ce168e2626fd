import { z } from "zod";
import {
  CUSTOM_GOES_WITH_ITS_SCHEME,
  customFields,
  SIGNING_SCHEMES,
  timestampFormat,
} from "./endpoint/signing-spec.js";
import { durationBetween, expression, headerName, secretRefWithKey, withRules } from "./fields.js";
import { commonStatus, count, filterStatus, message, statusTimeField } from "./status.js";

const verify = withRules(
  z.strictObject({
    scheme: z
      .enum([...SIGNING_SCHEMES, "bearer", "pathToken"])
      .default("standard")
      .describe("How a sender proves itself. `pathToken` takes the key as the last step of the path."),
    secretRef: secretRefWithKey.optional().describe("The key. If omitted, the Secret `<name>-source` is generated."),
    custom: z
      .strictObject({
        ...customFields,
        timestampHeader: headerName.optional().describe("The header that carries `{timestamp}`, if `value` does not."),
      })
      .optional()
      .describe("An HMAC in the sender's own form."),
    timestampFormat: timestampFormat.default("unix").describe("How `{timestamp}` is written under the scheme custom."),
    tolerance: durationBetween("1s", "168h").default("5m").describe("How far a request's timestamp may be from now."),
  }),
  CUSTOM_GOES_WITH_ITS_SCHEME,
  {
    cel: "!has(self.timestampFormat) || self.timestampFormat == 'unix' || self.scheme == 'custom'",
    holds: (spec) => spec.timestampFormat === "unix" || spec.scheme === "custom",
    message: "timestampFormat can be changed only under the scheme custom",
  },
);

const response = withRules(
  z.strictObject({
    status: z.literal([200, 202, 204]).meta({ type: "integer" }).default(202).describe("The status of a success."),
    body: z.string().max(4096).optional().describe("Fixed JSON, for senders that want some."),
  }),
  {
    cel: "!has(self.body) || self.body == '' || self.status != 204",
    holds: ({ status, body }) => status !== 204 || !body,
    message: "a 204 has no body",
  },
);

export const sourceSpec = z.strictObject({
  description: z.string().max(1024).optional().describe("What this source is for."),
  verify: verify.prefault({}).describe("How requests are authenticated."),
  preset: z
    .enum(["alertmanager", "flux", "event-exporter", "audit", "github"])
    .optional()
    .describe("Fills in the fields of `map` that are left out."),
  map: z
    .strictObject({
      items: expression
        .optional()
        .describe("A list in the body, of which each `item` is an event. Default: the body is one."),
      type: expression.optional().describe("The event's type. Default: `item.type`."),
      id: expression.optional().describe("The event's id, by which repeats are known. Default: the sender's own."),
      subject: expression.optional().describe("The event's subject."),
      data: expression.optional().describe("The event's data. Default: `item`."),
    })
    .optional()
    .describe("CEL over `body`, `headers` and `item`: how a request becomes events."),
  filter: expression.optional().describe("CEL over `body`, `headers` and `item`: whether an event is kept."),
  response: response.prefault({}).describe("What the sender is answered."),
});

export const sourceStatus = z.object({
  ...commonStatus,
  path: z.string().max(512).optional().describe("Where to post, on the source port."),
  secretName: z.string().max(253).optional().describe("The Secret that holds the key."),
  accepted: count.optional().describe("Events stored."),
  duplicates: count.optional().describe("Events that had been stored before."),
  filtered: count.optional().describe("Events that `filter` left out."),
  rejected: count.optional().describe("Requests refused, and items skipped."),
  filter: filterStatus.optional().describe("What `spec.filter` has made of items."),
  lastEventTime: statusTimeField.optional().describe("When an event was last stored."),
  lastError: message
    .optional()
    .describe("What is wrong with the configuration or the filter, or else why something was last rejected."),
});

export type SourceSpec = z.output<typeof sourceSpec>;
export type SourceStatus = z.output<typeof sourceStatus>;
