import { z } from "zod";
import { TIMESTAMP_FORMATS } from "../../core/signing/hmac.js";
import { durationBetween, headerName, headerText, type Rule, secretRefWithKey, text, withRules } from "../fields.js";

export const SIGNING_SCHEMES = ["standard", "standard-ed25519", "github", "stripe", "custom"] as const;

export const customFields = {
  algorithm: z
    .enum(["sha1", "sha256", "sha512"])
    .default("sha256")
    .describe("The HMAC's hash. Its key is the secret's UTF-8 text."),
  content: text(512).default("{body}").describe("What is signed: `{body}` with any placeholders and text around it."),
  encoding: z.enum(["hex", "base64"]).default("hex").describe("How the signature is written."),
  header: headerName.describe("The header that carries it."),
  value: headerText
    .default("{signature}")
    .describe("That header's value: `{signature}` with any placeholders and text around it."),
};

export const timestampFormat = z.enum(TIMESTAMP_FORMATS);

export const CUSTOM_GOES_WITH_ITS_SCHEME: Rule<{ scheme?: string; custom?: unknown }> = {
  cel: "(has(self.scheme) && self.scheme == 'custom') == has(self.custom)",
  holds: ({ scheme, custom }) => (scheme === "custom") === (custom !== undefined),
  message: "custom is needed with scheme: custom, and goes with no other scheme",
};

export const signingSpec = withRules(
  z.strictObject({
    scheme: z
      .enum([...SIGNING_SCHEMES, "none"])
      .default("standard")
      .describe("`standard` is Standard Webhooks."),
    secretRef: secretRefWithKey
      .optional()
      .describe("The signing key. If omitted, the Secret `<name>-signing` is generated."),
    rotationOverlap: durationBetween("0s", "8760h")
      .default("24h")
      .describe("How long a rotated key goes on signing beside the new one."),
    timestampFormat: timestampFormat
      .default("unix")
      .describe("How `{timestamp}` is written, under the schemes custom, github and none."),
    custom: z.strictObject(customFields).optional().describe("An HMAC in a form of your own."),
  }),
  CUSTOM_GOES_WITH_ITS_SCHEME,
  {
    cel: "!has(self.timestampFormat) || self.timestampFormat == 'unix' || self.scheme in ['custom', 'github', 'none']",
    holds: (signing) => signing.timestampFormat === "unix" || ["custom", "github", "none"].includes(signing.scheme),
    message: "timestampFormat can be changed only under the schemes custom, github and none",
  },
);

export type SigningSpec = z.output<typeof signingSpec>;
