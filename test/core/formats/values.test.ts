import { expect, test } from "vitest";
import { durationMs } from "../../../src/core/formats/duration.js";
import { printable, toUtf8 } from "../../../src/core/formats/text.js";
import { toUtcTime } from "../../../src/core/formats/time.js";
import { uuidV7 } from "../../../src/core/formats/uuid.js";

test.each([
  ["2026-03-01T10:00:00+02:00", "2026-03-01T08:00:00.000Z"],
  ["2026-03-01t10:00:00.123456789z", "2026-03-01T10:00:00.123456789Z"],
  ["2026-03-01 23:30:00.5-0530", "2026-03-02T05:00:00.500Z"],
  ["2026-03-01T10:00:00", undefined],
  ["2026-02-30T10:00:00Z", undefined],
  ["2026-13-01T10:00:00Z", undefined],
  ["01/02/2026", undefined],
])("reads the time %s as %s", (text, expected) => {
  expect(toUtcTime(text)).toBe(expected);
});

test.each([
  ["150ms", 150],
  ["1h30m", 5_400_000],
  ["1.5s", 1500],
  ["2d", 172_800_000],
  ["0", 0],
  ["5", Number.NaN],
  ["-1s", Number.NaN],
])("reads the duration %s as %d ms", (text, expected) => expect(durationMs(text)).toBe(expected));

test("decodes a declared code page, and refuses to guess an undeclared one", () => {
  const bytes = Buffer.from([0x61, 0x0a, 0xe9, 0x80]);
  expect(toUtf8(bytes, "windows-1252").toString()).toBe("a\né€");
  expect(() => toUtf8(bytes)).toThrow("line 2 is not valid UTF-8");
  expect(() => toUtf8(bytes, "klingon")).toThrow("not a supported encoding");
});

test("shows escape sequences and direction overrides as text", () => {
  expect(printable("\x1b[2J\u009b\u202eשלום\n")).toBe("\\u001b[2J\\u009b\\u202eשלום\\u000a");
});

test("makes version 7 UUIDs that begin with their time", () => {
  expect(uuidV7(0x01a298825085)).toMatch(/^01a29882-5085-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/);
});
