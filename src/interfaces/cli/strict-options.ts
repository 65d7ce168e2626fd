import type { Command, Option } from "commander";
import { remark } from "./output.js";
import { several } from "./selection.js";

/** An alias may set these, to be overridden later on the line, as with kubectl. */
const LAST_WINS = new Set([
  "--namespace",
  "--server",
  "--installation",
  "--token",
  "--service-account",
  "--kubeconfig",
  "--context",
  "--output",
]);
const MAY_BE_EMPTY = new Set(["--token", "--data"]);

/** Flags that are ignored in some company. */
const OVERRULED: readonly (readonly [ignored: string, beside: string])[] = [
  ["--token", "--service-account"],
  ["--secret", "--secret-file"],
];

function isRepeatable(option: Option): boolean {
  return option.parseArg === several || /\brepeatable\b/.test(option.description);
}

/** Commander would keep the last of a repeated flag, and pass an empty value on as if it chose everything. */
export function refuseWhatWouldBeIgnored(command: Command): void {
  const given = new Map<string, string | undefined>();
  for (const option of command.options) {
    const flag = option.long ?? "";
    command.on(`option:${option.name()}`, (value: string | undefined) => {
      if (value?.trim() === "" && !MAY_BE_EMPTY.has(flag)) command.error(`error: ${flag} is empty`);
      if (given.has(flag) && given.get(flag) !== value && !isRepeatable(option)) {
        if (!LAST_WINS.has(flag)) command.error(`error: ${flag} takes one value, and is given twice`);
        remark(`warning: ${flag} is given twice, and the last one counts`);
      }
      given.set(flag, value);
    });
  }
  command.hook("preAction", () => {
    for (const [ignored, beside] of OVERRULED)
      if (given.has(ignored) && given.has(beside)) remark(`warning: ${ignored} is ignored beside ${beside}`);
    if (given.has("--cluster") && given.has("--namespace") && !given.has("--service-account"))
      remark("warning: --namespace is ignored beside --cluster");
    if (given.has("--fail-status") && !given.has("--fail-first")) remark("warning: --fail-status needs --fail-first");
  });
}
