/** Either alphabet, padded or not. Undefined for anything else, which Node's own decoder would pass over. */
export function decodeBase64(text: string): Buffer | undefined {
  const digits = text.length % 4 === 0 ? text.replace(/={1,2}$/, "") : text;
  return /[^\w+/-]/.test(digits) || digits.length % 4 === 1 ? undefined : Buffer.from(digits, "base64");
}
