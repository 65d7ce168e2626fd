import { z } from "zod";
import { KEY_ENCODINGS } from "../../core/signing/custom-keys.js";
import { ALGORITHMS, SIGNATURE_ENCODINGS } from "../../core/signing/form.js";
import { TIMESTAMP_FORMATS } from "../../core/signing/timestamp.js";
import {
  durationBetween,
  headerName,
  headerText,
  matching,
  type Rule,
  secretRefWithKey,
  text,
  withRules,
} from "../fields.js";

export const SIGNING_SCHEMES = ["standard", "standard-ed25519", "github", "stripe", "custom"] as const;

export const customFields = {
  algorithm: z
    .enum(ALGORITHMS)
    .default("sha256")
    .describe("The hash of an HMAC, or a scheme with a key pair: `ed25519` or `ecdsa-p256-sha256`."),
  keyEncoding: z.enum(KEY_ENCODINGS).optional().describe("How the key is written in the Secret. Default: `text`."),
  content: text(512)
    .default("{body}")
    .describe(
      "What is signed: `{body}` or `{form}`, with any text, placeholders, `{url}`, `{method}` and `{header:Name}`.",
    ),
  encoding: z.enum(SIGNATURE_ENCODINGS).default("hex").describe("How the signature is written."),
  separator: withRules(text(8), matching(/^[ -~]+$/, "must be ASCII text"))
    .optional()
    .describe("Stands between the values of a header that holds several. One that matches is enough."),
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
    custom: z.strictObject(customFields).optional().describe("A signature in a form of your own."),
  }),
  CUSTOM_GOES_WITH_ITS_SCHEME,
  {
    cel: "!has(self.timestampFormat) || self.timestampFormat == 'unix' || self.scheme in ['custom', 'github', 'none']",
    holds: (signing) => signing.timestampFormat === "unix" || ["custom", "github", "none"].includes(signing.scheme),
    message: "timestampFormat can be changed only under the schemes custom, github and none",
  },
);

export type SigningSpec = z.output<typeof signingSpec>;
