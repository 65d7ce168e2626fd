import { type Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../../core/runtime/errors.js";
import type { Parser } from "./flag-values.js";
import { type Flag, flagName, variableName } from "./flags.js";

/** Adds flags whose values `readSettings` will read. */
export function withFlags(command: Command, flags: Readonly<Record<string, Flag>>): Command {
  for (const [setting, flag] of Object.entries(flags)) {
    const notes = [
      flag.repeatable && "repeatable",
      flag.default && `default: ${flag.default}`,
      `env: ${variableName(setting)}`,
    ];
    const description = `${flag.description.replaceAll("`", "")} (${notes.filter(Boolean).join("; ")})`;
    const option = new Option(
      flag.argument ? `${flagName(setting)} <${flag.argument}>` : flagName(setting),
      description,
    );
    command.addOption(
      flag.argument ? option.argParser((text: string, earlier: string[] = []) => [...earlier, text]) : option,
    );
  }
  return command;
}

/** A value parser as commander wants it. */
export function checked<T>(parser: Parser<T>): Parser<T> {
  return (text) => {
    try {
      return parser(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}
