import { z } from "zod";
import { EVENT_TYPE, MAX_EVENT_TYPE_LENGTH } from "../core/model/event-types.js";
import { matching, text, withRules } from "./fields.js";
import { commonStatus } from "./status.js";

const FREE_FORM = { "x-kubernetes-preserve-unknown-fields": true };

export const eventTypeSpec = z.strictObject({
  type: withRules(
    text(MAX_EVENT_TYPE_LENGTH),
    matching(EVENT_TYPE, "must be one type, such as order.created: letters, digits and . _ - / :"),
  ).describe("The type that this describes."),
  description: z.string().max(8192).optional().describe("What such an event means."),
  schema: z.looseObject({}).meta(FREE_FORM).optional().describe("A JSON Schema for the event's data."),
  example: z.unknown().meta(FREE_FORM).optional().describe("Data that conforms to it. Test events carry this."),
  enforce: z.boolean().default(false).describe("Refuses events whose data does not conform."),
});

export const eventTypeStatus = z.object(commonStatus);

export type EventTypeSpec = z.output<typeof eventTypeSpec>;
