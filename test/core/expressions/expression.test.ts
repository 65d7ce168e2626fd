import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Expression } from "../../../src/core/expressions/expression.js";
import { eventScope, TRANSFORM_VARIABLES } from "../../../src/core/expressions/scopes.js";
import { parseJson, printJson } from "../../../src/core/formats/json-value.js";
import { anEvent } from "../../support/store.js";

const DATA =
  '{"n": 3, "big": 12345678901234567890, "s": "hush", "list": [1, "a", null], "constructor": {"__proto__": 1}, "none": null}';
const compile = (source: string, result = "any") => new Expression(source, TRANSFORM_VARIABLES, result);
const evaluate = (source: string, data = DATA) =>
  printJson(compile(source).evaluate(eventScope(anEvent({ data: Buffer.from(data) }), "d-1")));

test.each([
  ["[data.n + 1, 2 * data.n, data.n / 2, data.n % 2, 7 / 2]", "[4,6,1.5,1,3]"],
  [
    '[data.n == 3, data.n in [1, 3], data.n > 2.5, data.none == null, data.s != 1, "a" in data.list]',
    "[true,true,true,true,true,true]",
  ],
  [
    '{"id": data.big, "text": string(data.big), "n": string(data.n)}',
    '{"id":12345678901234567890,"text":"12345678901234567890","n":"3"}',
  ],
  [
    '[toJson(data.list), fromJson(toJson(data)).big, toJson({"a": data.?missing})]',
    '["[1,\\"a\\",null]",12345678901234567890,"{}"]',
  ],
  ['[base64.encode("é?"), string(base64.decode("w6k_")), base64.encode(base64.decode("/w"))]', '["w6k/","é?","/w=="]'],
  ['[urlEscape("a b/é*~"), urlEscape(data.n), xmlEscape("<a&>")]', '["a%20b%2F%C3%A9%2A~","3","&lt;a&amp;&gt;"]'],
  ['{"constructor": data.constructor}', '{"constructor":{"__proto__":1}}'],
  ['{"b": 1, "2": data.?missing, "1": data.?n, "a": data.?missing.orValue(null)}', '{"1":3,"b":1,"a":null}'],
  ['merge({"a": 1, "b": 1}, merge(data.constructor, {"b": "x"}))', '{"a":1,"b":"x","__proto__":1}'],
  [
    "[event.timestamp, int(event.timestamp), event.subject, delivery.id, has(data.n)]",
    '["2026-01-01T00:00:00.000Z",1767225600,"","d-1",true]',
  ],
  [
    '[data.s.matches("(?i)^H"), matches(data.s, "x"), data.s.replace("h", "$&"), data.s.truncate(3)]',
    '[true,false,"$&us$&","hu…"]',
  ],
  ['[b"hi", 1u, duration("90s"), data.missing == 1 || true]', '["aGk=",1,"90s",true]'],
])("%s is %s", (source, expected) => {
  expect(evaluate(source)).toBe(expected);
});

test.each([
  ["data.n >\n  > 1", "line 2, column 3"],
  ["dta.n == 1", "line 1, column 1: Unknown variable: dta"],
  ['event.typ == "a"', "event has no field typ"],
  ['data.s.matches("(?=a)")', "line 1, column 16: the pattern is not valid RE2"],
  ["1 + 1", "must be true or false, not int"],
  [`${"(".repeat(4000)}1${")".repeat(4000)}`, "line 1"],
])("refuses to compile, with the position (%#)", (source, message) => {
  expect(() => compile(source, "bool")).toThrow(message);
});

test.each([
  "data[data.s]",
  "int(data.s)",
  'duration("!" + data.s)',
  "timestamp(data.s)",
  "bool(data.s)",
  "event.timestamp.getHours(data.s)",
  '"".matches(data.s + "(")',
])("the error of %s does not quote the data", (source) =>
  expect(() => evaluate(source)).toThrow(expect.objectContaining({ message: expect.not.stringContaining("hush") })),
);

describe("the cost limit", () => {
  const long = JSON.stringify({ list: Array(3000).fill(1), text: `${"a".repeat(20_000)}!` });
  const doubling = (seed: string, twice: string, last: string) =>
    `cel.bind(x, ${seed}, ${`cel.bind(x, ${twice}, `.repeat(40)}${last}${")".repeat(41)}`;

  test.each([
    ["nested comprehensions", "data.list.map(a, data.list.map(b, data.list.map(c, a)))"],
    [
      "nested comprehensions that absorb errors",
      "data.list.exists(a, data.list.exists(b, data.list.exists(c, c.x))) || true",
    ],
    ["a doubling string", doubling('"aaaa"', "x + x", "size(x)")],
    ["a doubling list", doubling("[1]", "x + x", "size(x)")],
    ["printing a shared tree", doubling("[1]", "[x, x]", "x")],
    ["comparing a shared tree", doubling("[1]", "[x, x]", "x == [x[0], x[1]]")],
    ["a large replacement", 'data.text.replace("a", data.text)'],
    ["a large join", "data.list.map(a, data.text).join(data.text)"],
    ["a search in a loop", 'data.list.all(a, !data.text.matches("(a|aa)+$"))'],
    ["time zones in a loop", 'data.list.map(a, event.timestamp.getHours("Asia/Tokyo"))'],
  ])("stops %s", (_, source) => {
    expect(() => evaluate(source, long)).toThrow("cost limit");
  });

  test("lets a pattern that would backtrack for ever finish, and ordinary work on a long list", () => {
    expect(evaluate('data.text.matches("(a+)+$")', long)).toBe("false");
    expect(evaluate("size(data.list.filter(a, a > 0).map(a, {'n': a + 1}))", long)).toBe("3000");
  });

  test("refuses data with too many values", () => {
    expect(() => evaluate("data", `[${Array(500_001).fill("{}")}]`)).toThrow("limit of 500000 values");
  });
});

test("JSON is printed as JSON.stringify would print it", () => {
  const property = fc.property(fc.json({ stringUnit: "grapheme" }), fc.nat(2), (text, indent) => {
    const value = JSON.parse(text);
    expect(printJson(parseJson(Buffer.from(JSON.stringify(value, null, indent))))).toBe(JSON.stringify(value));
  });
  fc.assert(property, { seed: 1, numRuns: 500, examples: [['{"b":"\\\\","10":1,"2":"\\\\\\"","-1":[]}', 1]] });
});
