import { z } from "zod";
import { DURATION_PATTERN, durationMs } from "../core/formats/duration.js";

/** One constraint, said twice: in CEL for the API server, and as a function for offline checks. */
export interface Rule<T> {
  readonly cel: string;
  readonly holds: (value: T) => boolean;
  readonly message: string;
}

/** Adds all of a schema's rules. A bare `.refine()` would not reach the CRD. */
export function withRules<S extends z.ZodType>(schema: S, ...rules: Rule<z.output<S>>[]): S {
  return rules
    .reduce((refined, { holds, message }) => refined.refine(holds, { message }), schema)
    .meta({ "x-kubernetes-validations": rules.map(({ cel, message }) => ({ rule: cel, message })) });
}

/** A rule instead of the schema's `pattern`, because the API server answers that with the bare regular expression. */
export function matching(pattern: RegExp, message: string): Rule<string> {
  const cel = `self.matches(r'''${pattern.source.replaceAll("\\/", "/")}''')`;
  return { cel, holds: (value) => pattern.test(value), message };
}

function countRule(names: readonly string[], operator: "==" | "<=", message: string): Rule<Record<string, unknown>> {
  return {
    cel: `${names.map((name) => `(has(self.${name}) ? 1 : 0)`).join(" + ")} ${operator} 1`,
    holds: (value) => {
      const count = names.filter((name) => value[name] !== undefined).length;
      return operator === "==" ? count === 1 : count <= 1;
    },
    message: `${message} ${names.slice(0, -1).join(", ")} and ${names.at(-1)}`,
  };
}

export function exactlyOne(...names: string[]): Rule<Record<string, unknown>> {
  return countRule(names, "==", "set exactly one of");
}

export function atMostOne(...names: string[]): Rule<Record<string, unknown>> {
  return countRule(names, "<=", "set at most one of");
}

export function text(maxLength: number): z.ZodString {
  return z.string().min(1).max(maxLength);
}

export const IS_DURATION = matching(DURATION_PATTERN, "must be a duration such as 150ms, 30s, 1h30m or 7d");

/** For a duration that `0` turns off. YAML reads that as a number. */
export const durationOrZero = z
  .preprocess((value) => (value === 0 ? "0" : value), text(32).refine(IS_DURATION.holds, IS_DURATION.message))
  .meta({
    "x-kubernetes-int-or-string": true,
    "x-kubernetes-validations": [
      { rule: `type(self) == int ? self == 0 : ${IS_DURATION.cel}`, message: IS_DURATION.message },
    ],
  });

/** Bounds must be written without `d`, which CEL cannot read; a value in days is checked at reconcile. */
export function durationBetween(min: string, max: string): z.ZodString {
  const inDays = durationMs(max) >= durationMs("1d") ? "true" : "false";
  const inRange = `duration(self) >= duration('${min}') && duration(self) <= duration('${max}')`;
  return withRules(text(32), IS_DURATION, {
    cel: `!${IS_DURATION.cel} || (self.contains('d') ? ${inDays} : ${inRange})`,
    holds: (value) => !(durationMs(value) < durationMs(min) || durationMs(value) > durationMs(max)),
    message: `must be between ${min} and ${max}`,
  });
}

/** Far enough for any wait, and near enough that a time plus this is still a date. */
export const upToAYear = durationBetween("0s", "8760h");

export const expression = text(8192);

export const IS_OBJECT_NAME = matching(
  /^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/,
  "must be a Kubernetes name: lower-case letters, digits, - and .",
);

export const NAMESPACE_NAME = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;

const secretName = withRules(text(253), IS_OBJECT_NAME).describe("Name of a Secret in the same namespace.");
const secretKey = text(253).describe("Key within the Secret.");

export const secretRef = z.strictObject({ name: secretName });
export const secretRefWithKey = z.strictObject({ name: secretName, key: secretKey.default("secret") });
export const secretValue = z.strictObject({
  secretKeyRef: z
    .strictObject({ name: secretName, key: secretKey })
    .describe("The Secret and key that hold the value."),
});

export const headerName = withRules(
  text(128),
  matching(/^[A-Za-z0-9!#$%&*+.^_|~-]+$/, "must be an HTTP header name: letters, digits and - with no spaces"),
);

export const headerText = withRules(
  z.string().max(4096),
  matching(/^[\t -~]*$/, "must be one line of ASCII text, as HTTP headers are"),
);

export function httpUrl(...more: Rule<string>[]): z.ZodString {
  return withRules(
    text(2048),
    matching(
      /^[Hh][Tt][Tt][Pp][Ss]?:\/\/[^/\s]\S*$/,
      "must be a URL that begins with https:// or http://, with no spaces",
    ),
    ...more,
  );
}

export const mediaTypeField = withRules(
  text(256),
  matching(
    /^[A-Za-z0-9!#$&^_.+-]+\/[A-Za-z0-9!#$&^_.+-]+( *;[ -~]*)?$/,
    "must be a media type such as application/xml",
  ),
);

export const MAX_CUSTOMER_LENGTH = 256;

export const customerId = withRules(
  text(MAX_CUSTOMER_LENGTH),
  matching(/^[!-~]([ -~]*[!-~])?$/, "must be printable ASCII, with no space at either end"),
);
