import type { Attempt } from "../../api/schemas.js";

/** Within single quotes a shell reads nothing. A control character could still act on the terminal that it is pasted into. */
function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** For printf's `%b`. */
function withEscapes(text: string): string {
  return text.replace(/[\\\p{Cc}]/gu, (char) =>
    [...new TextEncoder().encode(char)].map((byte) => `\\0${byte.toString(8).padStart(3, "0")}`).join(""),
  );
}

/** A command that sends the same request. What the log has masked stays masked. */
export function asCurl({ method, url, headers, body }: NonNullable<Attempt["request"]>): string {
  const isPlain = !/\p{Cc}/u.test(body);
  const lines = [
    `curl --globoff -X ${method} ${quoted(url)}`,
    ...Object.entries(headers).map(
      ([name, value]) => `-H ${quoted(value ? `${name}: ${value.replace(/\p{Cc}/gu, " ")}` : `${name};`)}`,
    ),
    ...(body ? [isPlain ? `--data-raw ${quoted(body)}` : "--data-binary @-"] : []),
  ];
  return (isPlain ? "" : `printf %b ${quoted(withEscapes(body))} | `) + lines.join(" \\\n  ");
}
