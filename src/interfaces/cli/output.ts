import { basename } from "node:path";
import { Option } from "commander";
import { shellWord } from "../../core/formats/escapes.js";
import { printable, shorten } from "../../core/formats/text.js";

/** Everything that the commands show goes through here, so that no event or response can drive the terminal. */
export function print(text: string): void {
  process.stdout.write(`${printable(text, "lines")}\n`);
}

/** A remark that is not part of the result. With `passing`, a terminal writes the next one over it. */
export function remark(text: string, passing?: "passing"): void {
  const { stderr } = process;
  stderr.write(stderr.isTTY ? `\r\x1b[K${printable(text)}${passing ? "" : "\n"}` : `${printable(text)}\n`);
}

export function endRemarks(): void {
  if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

export interface OutputOptions {
  readonly output: "text" | "json";
}

export function outputOption(): Option {
  return new Option("-o, --output <format>", "output format").choices(["text", "json"]).default("text");
}

export type Cell = string | number | undefined;

/** Lines up columns. It keeps their widths, so that rows which come later fit under the same head. */
export class Table {
  private readonly widths: number[] = [];

  lines(rows: readonly (readonly Cell[])[], longest = 100): string {
    const texts = rows.map((row) => row.map((cell) => shorten(printable(String(cell ?? "-")), longest)));
    for (const row of texts)
      for (const [i, text] of row.entries()) this.widths[i] = Math.max(this.widths[i] ?? 0, text.length);
    return texts
      .map((row) =>
        row
          .map((text, i) => text.padEnd(this.widths[i] ?? 0))
          .join("   ")
          .trimEnd(),
      )
      .join("\n");
  }
}

/** Labelled values, without those that are absent. */
export function fields(values: Readonly<Record<string, Cell>>): string {
  return new Table().lines(
    Object.entries(values).flatMap(([label, value]) => (value === undefined ? [] : [[`${label}:`, value]])),
    2000,
  );
}

/** Every line, so that someone else's text cannot pass for a line of ours. */
export function indent(text: string, prefix = "  "): string {
  return text
    .replace(/\r?\n$/, "")
    .split(/\r?\n/)
    .map((line) => prefix + line)
    .join("\n");
}

/** As the person has called it. */
export const PROGRAM = basename(process.argv[1] ?? "") === "kubectl-hookferry" ? "kubectl hookferry" : "hookferry";

/** A command of ours for someone to run, with those of `options` that are set. */
export function commandLine(args: string, options: Readonly<Record<string, string | undefined>>): string {
  const flags = Object.entries(options).flatMap(([name, value]) =>
    value === undefined
      ? []
      : [name === "namespace" ? "-n" : `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`, shellWord(value)],
  );
  return [PROGRAM, args, ...flags].join(" ");
}
