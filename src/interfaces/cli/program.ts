import { Command } from "commander";
import { VERSION } from "../../core/version.js";
import { addAsyncApi } from "./commands/asyncapi.js";
import { addCompletion } from "./commands/completion.js";
import { addConsole } from "./commands/console.js";
import { addDeliveries } from "./commands/deliveries.js";
import { addDoctor } from "./commands/doctor.js";
import { addEndpoints } from "./commands/endpoints.js";
import { addErase } from "./commands/erase.js";
import { addEvents } from "./commands/events.js";
import { addListen } from "./commands/listen.js";
import { addMigrate } from "./commands/migrate.js";
import { addPublish } from "./commands/publish.js";
import { addRepairs } from "./commands/repair.js";
import { addRequests } from "./commands/requests.js";
import { addRun } from "./commands/run.js";
import { addSecret } from "./commands/secret.js";
import { addShow } from "./commands/show.js";
import { addTest } from "./commands/test.js";
import { addTry } from "./commands/try.js";
import { addValidate } from "./commands/validate.js";
import { PROGRAM } from "./output.js";
import { refuseWhatWouldBeIgnored } from "./strict-options.js";

export function createProgram(): Command {
  const program = new Command(PROGRAM)
    .description("Outbound webhooks for Kubernetes.")
    .version(VERSION)
    .showHelpAfterError("(add --help for usage)")
    // 1 is for a command that ran and failed.
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2));
  for (const add of [
    addRun,
    addValidate,
    addTry,
    addListen,
    addPublish,
    addDoctor,
    addConsole,
    addEndpoints,
    addEvents,
    addDeliveries,
    addShow,
    addRepairs,
    addErase,
    addTest,
    addRequests,
    addSecret,
    addAsyncApi,
    addMigrate,
    addCompletion,
  ])
    add(program);
  // The flags of run are often put together from several places, where the last is meant to win.
  for (const command of program.commands) if (command.name() !== "run") refuseWhatWouldBeIgnored(command);
  return program;
}
