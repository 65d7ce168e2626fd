import { z } from "zod";
import { atMostOne, durationBetween, durationOrZero, expression, text, upToAYear, withRules } from "../fields.js";

/** Applied in code. As a schema default it would make every manifest that sets `backoff` set both. */
export const DEFAULT_RETRY_SCHEDULE = ["5s", "5m", "30m", "2h", "5h", "10h", "14h", "20h", "24h"];
export const DEFAULT_BATCH_WAIT = "2s";

const retry = withRules(
  z.strictObject({
    schedule: z
      .array(upToAYear)
      .max(100)
      .optional()
      .describe(
        `Waits between attempts; [] never retries. Without this or backoff: ${DEFAULT_RETRY_SCHEDULE.join(", ")}.`,
      ),
    backoff: z
      .strictObject({
        initial: upToAYear.default("30s").describe("The first wait."),
        factor: z.number().min(1).max(100).default(2).describe("Each wait is this many times the one before."),
        max: upToAYear.default("1h").describe("The longest wait."),
        retries: z.int().min(0).max(1000).default(5).describe("Attempts after the first."),
      })
      .optional()
      .describe("Waits that grow by a factor."),
    jitterPercent: z
      .int()
      .min(0)
      .max(100)
      .default(10)
      .describe("Each wait is lengthened at random by up to this much."),
    when: expression
      .optional()
      .describe("CEL over `response`: whether a failure is retried. Network errors always are."),
  }),
  atMostOne("schedule", "backoff"),
);

const batch = withRules(
  z.strictObject({
    maxEvents: z.int().min(1).max(10_000).default(100).describe("Most events in one request."),
    maxWait: durationBetween("0s", "720h")
      .optional()
      .describe(`How long the first event waits for others. Without this or schedule: ${DEFAULT_BATCH_WAIT}.`),
    schedule: text(128).optional().describe("A cron expression for when batches close."),
    timeZone: text(64).optional().describe("The schedule's IANA time zone. Default: UTC."),
    delay: durationBetween("0s", "720h")
      .optional()
      .describe("The wait between a scheduled batch's closing and its sending."),
    by: z.enum(["none", "subject"]).default("none").describe("`subject` gives each event subject batches of its own."),
  }),
  atMostOne("maxWait", "schedule"),
  {
    cel: "has(self.schedule) || !(has(self.timeZone) || has(self.delay))",
    holds: ({ schedule, timeZone, delay }) => schedule !== undefined || (timeZone ?? delay) === undefined,
    message: "timeZone and delay go with schedule",
  },
);

/** The part of an endpoint's spec that says when, and how fast, it is sent to. */
export const flowFields = {
  timeout: durationBetween("1ms", "10m")
    .default("15s")
    .describe("Limit for a whole attempt, from DNS to the last byte."),
  success: expression.optional().describe("CEL over `response`: whether an attempt succeeded. Default: any 2xx."),
  retry: retry.optional().describe("When a failed delivery is tried again."),
  disableAfter: z
    .strictObject({
      failingFor: durationOrZero.default("120h").describe("Every attempt has failed for this long. 0 turns it off."),
      consecutiveFailures: z
        .int()
        .min(0)
        .max(1_000_000)
        .default(0)
        .describe("This many deliveries in a row ran out of retries. 0 turns it off."),
    })
    .prefault({})
    .describe("When to stop sending. A disabled endpoint keeps collecting deliveries."),
  circuitBreaker: z
    .strictObject({
      failures: z
        .int()
        .min(1)
        .max(1_000_000)
        .default(20)
        .describe("Network errors, timeouts or 5xx answers in a row that open it."),
      cooldown: durationBetween("1ms", "24h")
        .default("30s")
        .describe("While it is open, one probe goes out in this time."),
    })
    .optional()
    .describe("Spares a receiver that is down."),
  rateLimit: z
    .strictObject({
      requests: z.int().min(1).max(100_000).describe("Most requests, retries and calls included."),
      per: durationBetween("1ms", "24h").default("1s").describe("In any span of this length."),
    })
    .optional()
    .describe("A limit that the receiver never sees passed."),
  maxConcurrency: z.int().min(1).max(1024).default(32).describe("Most requests in flight at once."),
  ordering: z
    .enum(["none", "strict", "subject"])
    .default("none")
    .describe("A delivery waits for the one before it: of the endpoint, or of the same subject."),
  batch: batch.optional().describe("Sends several events in one request."),
  call: z
    .strictObject({
      response: expression.optional().describe("CEL over `response`: what the caller gets as `body`."),
      perSubjectLimit: z.int().min(1).max(100_000).optional().describe("Most calls about one subject in 30 days."),
    })
    .optional()
    .describe("Allows synchronous calls."),
};
