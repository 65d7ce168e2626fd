import { z } from "zod";
import { text, withRules } from "./fields.js";

const labelValue = z.string().max(63);

const requirement = withRules(
  z.strictObject({
    key: text(317).describe("A label's name."),
    operator: z.enum(["In", "NotIn", "Exists", "DoesNotExist"]).describe("How the label is tested."),
    values: z.array(labelValue).max(256).optional().describe("For `In` and `NotIn`."),
  }),
  {
    cel: "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
    holds: ({ operator, values = [] }) => operator.endsWith("In") === values.length > 0,
    message: "In and NotIn need values, and Exists and DoesNotExist take none",
  },
);

export const labelSelector = z.strictObject({
  matchLabels: z
    .record(z.string(), labelValue)
    .meta({ maxProperties: 64 })
    .optional()
    .describe("Labels that must all be there."),
  matchExpressions: z.array(requirement).max(32).optional().describe("Requirements that must all hold."),
});
