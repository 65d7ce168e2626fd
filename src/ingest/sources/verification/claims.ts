import type { SignatureForm } from "../../../core/signing/form.js";
import { placeholdersOf, readTemplate, splitTemplate } from "../../../core/signing/template.js";

/** What a signature header says: the values that were signed along with the request, and signatures over them. */
export interface Claim {
  readonly values: Readonly<Record<string, string>>;
  readonly signatures: readonly string[];
}

/** Each claim is another pass over the body. */
const MAX_CLAIMS = 4;

/** With a separator, the parts of the form's value may come in any order, and the signature's part several times. */
export function readClaims({ value, separator }: SignatureForm, text: string): Claim[] {
  const parts = separator ? text.split(separator).map((part) => part.trim()) : [text];
  const shared: Record<string, string> = {};
  const claims = new Map<string, { readonly values: Record<string, string>; readonly signatures: string[] }>();
  for (const piece of separator ? splitTemplate(value, separator) : [value]) {
    const found = parts.map((part) => readTemplate(piece, part)).filter((values) => values !== undefined);
    if (found.length === 0) return [];
    if (!placeholdersOf(piece).includes("signature")) Object.assign(shared, found[0]);
    for (const { signature, ...values } of found) {
      if (!signature) continue;
      const claim = claims.get(JSON.stringify(values)) ?? { values, signatures: [] };
      claims.set(JSON.stringify(values), claim);
      claim.signatures.push(signature);
    }
  }
  return [...claims.values()]
    .slice(0, MAX_CLAIMS)
    .map(({ values, signatures }) => ({ values: { ...shared, ...values }, signatures }));
}
