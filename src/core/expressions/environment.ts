import { Environment } from "@marcbachmann/cel-js";
import { shorten } from "../formats/text.js";
import { withEncodings } from "./encodings.js";
import { meterEvaluator } from "./instrument.js";
import { CHARS_PER_UNIT, meter } from "./meter.js";
import { matches } from "./patterns.js";

type CelMap = Map<unknown, unknown>;

const ARITHMETIC: Readonly<Record<string, (a: number, b: number) => number>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
};

function replace(text: string, from: string, to: string): string {
  const parts = text.split(from);
  meter.charge(parts.length * (1 + to.length / CHARS_PER_UNIT));
  return parts.join(to);
}

function createBase(): Environment {
  const base = new Environment({ enableOptionalTypes: true, homogeneousAggregateLiterals: false })
    .registerFunction("merge(map, map): map", (a: CelMap, b: CelMap) => new Map([...a, ...b]))
    .registerFunction("matches(string, string): bool", matches)
    .registerFunction("string.replace(string, string): string", replace)
    .registerFunction("string.truncate(int): string", (text: string, length: bigint) =>
      length < 1n ? "" : shorten(text, Number(length)),
    )
    .registerFunction("int(google.protobuf.Timestamp): int", (time: Date) => BigInt(Math.floor(time.getTime() / 1000)))
    .registerFunction("string(google.protobuf.Timestamp): string", (time: Date) => time.toISOString());
  // JSON numbers are doubles and literals are integers, so `data.count + 1` mixes the two.
  for (const [operator, apply] of Object.entries(ARITHMETIC)) {
    const mixed = (a: number | bigint, b: number | bigint): number => apply(Number(a), Number(b));
    base
      .registerOperator(`double ${operator} int: double`, mixed)
      .registerOperator(`int ${operator} double: double`, mixed);
  }
  return withEncodings(base);
}

const base = createBase();
const environments = new Map<string, Environment>();

/** The language with these variables in scope. */
export function environmentWith(variables: readonly string[]): Environment {
  let environment = environments.get(variables.join());
  if (!environment) {
    environment = base.clone();
    for (const name of variables) environment.registerVariable(name, "dyn");
    meterEvaluator(environment);
    environments.set(variables.join(), environment);
  }
  return environment;
}
