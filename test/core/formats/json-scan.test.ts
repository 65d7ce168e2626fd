import fc from "fast-check";
import { expect, test } from "vitest";
import { JsonError, MAX_JSON_DEPTH, scanJson } from "../../../src/core/formats/json-scan.js";

function accepts(read: () => unknown, refusal: new () => Error) {
  try {
    read();
    return true;
  } catch (error) {
    expect(error).toBeInstanceOf(refusal);
    return false;
  }
}

test("accepts exactly what JSON.parse accepts", () => {
  const damaged = fc
    .tuple(fc.json(), fc.nat(), fc.constantFrom("", ...'{}[],:"\\ \n\t0-+.eEutn\0'), fc.nat(2))
    .map(([json, at, insert, cut]) => json.slice(0, at % json.length) + insert + json.slice((at % json.length) + cut));
  const property = fc.property(fc.oneof(fc.json(), damaged), (text) => {
    expect(accepts(() => scanJson(Buffer.from(text)), JsonError)).toBe(accepts(() => JSON.parse(text), SyntaxError));
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});

test("gives each member's bytes as they were written", () => {
  const members = [];
  scanJson(Buffer.from('{ "a" : 1.10 , "d\\u0061ta":{ "b": [1e3] }}'), (key, value) =>
    members.push([key, value.toString()]),
  );
  expect(members).toEqual([
    ["a", "1.10"],
    ["data", '{ "b": [1e3] }'],
  ]);
});

test("says where the text goes wrong", () => {
  expect(() => scanJson(Buffer.from('{\n "a": 1,\n}'))).toThrow("expected a key in double quotes at line 3, byte 1");
});

test("allows nesting up to the limit and no deeper", () => {
  const nested = (depth: number) => Buffer.from("[".repeat(depth) + "]".repeat(depth));
  expect(() => scanJson(nested(MAX_JSON_DEPTH))).not.toThrow();
  expect(() => scanJson(nested(MAX_JSON_DEPTH + 1))).toThrow("nested deeper");
});
