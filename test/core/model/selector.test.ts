import { expect, test } from "vitest";
import { selects } from "../../../src/core/model/selector.js";

test.for([
  ["In", ["a"], [true, false, false]],
  ["NotIn", ["a"], [false, true, true]],
  ["Exists", undefined, [true, true, false]],
  ["DoesNotExist", undefined, [false, false, true]],
])("%s selects as Kubernetes does", ([operator, values, expected]) => {
  const selector = { matchExpressions: [{ key: "constructor", operator, values }] };
  expect([{ constructor: "a" }, { constructor: "b" }, {}].map((labels) => selects(selector, labels))).toEqual(expected);
});
