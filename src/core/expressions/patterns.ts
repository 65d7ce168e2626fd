import { RE2JS } from "re2js";
import { meter } from "./meter.js";

/** A pattern that cannot be used. The message quotes nothing of it, since it may have come from a payload. */
export class PatternError extends Error {}

const MAX_PATTERN_LENGTH = 512;
const MAX_PROGRAM_SIZE = 5000;
const MAX_CACHED = 128;

const compiled = new Map<string, RE2JS>();

/** RE2, as in Kubernetes. JavaScript's own engine backtracks, and `(a+)+$` would hang it. */
export function compilePattern(pattern: string): RE2JS {
  let program = compiled.get(pattern);
  if (!program) {
    if (pattern.length > MAX_PATTERN_LENGTH)
      throw new PatternError(`the pattern is longer than ${MAX_PATTERN_LENGTH} characters`);
    try {
      program = RE2JS.compile(pattern);
    } catch {
      meter.charge(100 * pattern.length);
      throw new PatternError("the pattern is not valid RE2, which has no look-around and no back-references");
    }
    if (program.programSize() > MAX_PROGRAM_SIZE) {
      meter.charge(20 * program.programSize());
      throw new PatternError("the pattern repeats too much");
    }
    if (compiled.size >= MAX_CACHED) compiled.clear();
    compiled.set(pattern, program);
  }
  return program;
}

export function matches(text: unknown, pattern: unknown): boolean {
  if (typeof text !== "string" || typeof pattern !== "string") throw new PatternError("matches() needs two strings");
  const program = compilePattern(pattern);
  meter.charge(program.programSize() * (10 + text.length / 4));
  return program.test(text);
}
