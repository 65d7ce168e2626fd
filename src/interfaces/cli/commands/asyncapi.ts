import type { Command } from "commander";
import { Client, type ClientOptions, clientCommand } from "../client.js";
import { print, printJson } from "../output.js";

export function addAsyncApi(program: Command): void {
  clientCommand(program, "asyncapi", "export the namespace's event types as AsyncAPI 3, in YAML or JSON").action(
    async (options: ClientOptions) => {
      const document = await (await Client.connect(options)).call("GET", "/asyncapi");
      if (options.output === "json") printJson(document);
      else print((await import("yaml")).stringify(document, { aliasDuplicateObjects: false }).trimEnd());
    },
  );
}
